"""How results are shown: summaries, plots, reports and exports."""
