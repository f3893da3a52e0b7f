"""Matérn rows, circulant embedding, Durbin's recursion, the basis and the orthant. No PyMC."""
