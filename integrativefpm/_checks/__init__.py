"""The warnings about the data, each with its threshold and the reason for it."""
