"""Reading curves from a trace: prediction, inversion and plots. None of it needs the model."""
