"""Adaptation to a speaker: fMLLR transforms of the features, and biases of the means."""
