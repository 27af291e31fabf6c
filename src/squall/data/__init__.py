"""From tables to dated frames."""
