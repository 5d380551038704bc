"""A user's DataFrame: finding its columns, and reading them as numbers or levels."""
