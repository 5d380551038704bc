"""The curves and pairs that ``flexible=True`` adds to a formula."""
