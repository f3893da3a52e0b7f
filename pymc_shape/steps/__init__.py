"""The step methods, and PyMC's protocol for them."""
