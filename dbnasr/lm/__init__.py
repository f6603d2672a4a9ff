"""What may be said: grammars, n-grams, their estimation, and ARPA files."""
