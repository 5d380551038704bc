"""Reading a user's file into a DataFrame."""

from .read import read_table

__all__ = ["read_table"]
