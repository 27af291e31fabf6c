"""Piecewise-linear dynamics: the rules along a path of regimes, the search for that path, and simulation."""
