"""From models to distributions."""
