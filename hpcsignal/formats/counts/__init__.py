"""Turning counts, as people and cities keep them."""
