"""The particle loop and its proposals."""
