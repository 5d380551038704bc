"""Estimates for small areas, by multilevel regression with poststratification."""
