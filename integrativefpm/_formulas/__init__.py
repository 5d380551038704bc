"""Formulas: parsing them into terms, and encoding the terms as columns."""
