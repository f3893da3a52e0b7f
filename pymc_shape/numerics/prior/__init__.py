"""A curve's prior: shapes, knots, the basis, the Matérn covariance and its normaliser. No PyMC."""
