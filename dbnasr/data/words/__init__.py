"""How words are written and said: lexicons, letters, and the normaliser of spelling."""
