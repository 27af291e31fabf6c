"""The Gaussian-sum filter and its smoother."""
