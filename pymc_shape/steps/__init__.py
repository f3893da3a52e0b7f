"""The two step methods: claiming variables, compiling the density, running the chain."""
