"""A user's DataFrame: finding its columns, reading them as numbers or levels, and their labels."""
