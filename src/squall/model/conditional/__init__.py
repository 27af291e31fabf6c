"""Models that are linear and Gaussian once a few nonlinear states are known, written in Python."""
