"""Derivatives, steady state, and first- and second-order solutions."""
