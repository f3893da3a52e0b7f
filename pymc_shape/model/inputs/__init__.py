"""Reads columns of numbers, dates and categories from whichever container holds them."""
