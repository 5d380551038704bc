"""Two tables become arrays: the rows in use, their cells and their design matrices."""
