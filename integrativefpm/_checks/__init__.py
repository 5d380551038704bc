"""The warnings about the data, each with its threshold and the reason for it.

A check is a function from arrays, frames and names to `Note`s. Each note has a `kind`, by which
code can recognise it. The caller adds the notes to its result, and `_messages.issue` turns the
serious ones into warnings. benchmarks/false_alarms.py measures how often they fire on clean data.
"""
