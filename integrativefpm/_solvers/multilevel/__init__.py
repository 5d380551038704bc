"""The multilevel model behind small areas: its design, its fit and its posterior."""
