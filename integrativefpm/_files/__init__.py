"""Reading a user's file into a DataFrame. `read_table` is in read.py."""
