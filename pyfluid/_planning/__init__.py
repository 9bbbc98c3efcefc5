"""From distributions to decisions."""
