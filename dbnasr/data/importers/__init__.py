"""A user's own recordings and transcripts, in the layouts that `prepare` reads."""
