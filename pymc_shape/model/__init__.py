"""`ConstrainedGP`: shapes, input checks, PyTensor Ops, the distribution and the stored record."""
