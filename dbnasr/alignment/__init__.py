"""Forced alignment, and each frame's posteriors."""
