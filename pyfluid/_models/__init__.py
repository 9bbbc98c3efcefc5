"""Descriptions of queues: checked, immutable, and free of any method of solution."""
