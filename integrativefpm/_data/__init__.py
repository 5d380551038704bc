"""Tables in, frozen arrays out. pandas and formulaic live here."""
