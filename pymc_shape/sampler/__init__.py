"""Puts the transitions and their tuning together into a chain for a compiled model."""
