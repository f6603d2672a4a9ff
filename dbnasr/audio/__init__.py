"""Audio: containers, resampling, level and filters."""
