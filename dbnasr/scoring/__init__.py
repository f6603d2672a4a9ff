"""Word error rates, significance, ROVER and tables."""
