"""`Result`, and what it answers: subgroups, sensitivity and `combine`."""
