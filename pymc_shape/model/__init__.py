"""`ConstrainedGP`: its checks, PyTensor Ops, distribution and stored record."""
