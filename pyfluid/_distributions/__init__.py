"""Probability laws, each by the form it takes, and the one public interface over them."""
