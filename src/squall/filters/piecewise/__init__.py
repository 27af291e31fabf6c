"""The piecewise Kalman filter and its smoother, for models with occasionally binding constraints."""
