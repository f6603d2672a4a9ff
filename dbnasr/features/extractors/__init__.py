"""The kinds of stream, each of which computes its values from audio."""
