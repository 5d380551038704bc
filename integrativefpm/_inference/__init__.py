"""Standard errors and intervals: linearised, matching, published and bootstrap."""
