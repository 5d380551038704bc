"""`weigh`, and every estimate that its weights give."""
