"""The demo and the four studies."""
