"""Moves a pooled curve's μ between separate modes, with the groups' coefficients integrated out."""
