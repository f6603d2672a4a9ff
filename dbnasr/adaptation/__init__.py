"""Adaptation to a speaker, by fMLLR and biases of the means; and to an utterance's noise, by VTS."""
