"""What a model is: names, values, priors and shock laws. Immutable, with no input or output."""
