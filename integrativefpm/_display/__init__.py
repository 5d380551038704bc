"""Summaries, plots, reports and workbooks. They show figures, and compute none."""
