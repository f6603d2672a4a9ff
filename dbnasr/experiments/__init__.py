"""Whole experiments: `compare`, `search`, and the checks before them."""
