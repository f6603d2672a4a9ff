"""The feature store under a data directory: filling it, reading it, and keeping it up to date."""
