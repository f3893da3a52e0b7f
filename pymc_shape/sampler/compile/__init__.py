"""From a PyMC model to compiled log densities, and which of its variables they may move."""
