"""Data directories and their subsets, importers, known corpora, noise and joining."""
