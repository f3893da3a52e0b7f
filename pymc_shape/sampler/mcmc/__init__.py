"""Markov transitions, one to a file, and the types they work on. No PyMC, and no tuning."""
