"""The two step methods, and PyMC's protocol for them."""
