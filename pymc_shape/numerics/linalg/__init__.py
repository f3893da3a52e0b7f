"""Circulant embedding, Durbin's recursion and small dense factors, compiled by numba."""
