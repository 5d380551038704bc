"""Questions, their codebook, and the book of tables."""
