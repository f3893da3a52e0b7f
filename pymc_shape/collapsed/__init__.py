"""Moves for a curve with groups and plateaus, made with the groups' coefficients integrated out."""
