"""Whole jobs: estimate, reopen, update and compare."""
