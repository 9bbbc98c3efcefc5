"""Measured traces: replaying one through a buffer, and fitting a flow to it."""
