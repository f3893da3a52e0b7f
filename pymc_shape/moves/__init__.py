"""The stand-in, the ellipse, kicks and hyperparameter moves, as plain functions. No PyMC."""
