"""`for_nuts`: a model's curves in stock PyTensor operations, for any other sampler."""
