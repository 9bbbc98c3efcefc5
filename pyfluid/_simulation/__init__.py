"""Sample paths, and estimates from them."""
