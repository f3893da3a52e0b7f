"""Everything that is learned in tuning. It changes the speed of a chain, never its target."""
