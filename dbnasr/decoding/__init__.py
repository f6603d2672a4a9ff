"""Recognition: the searches, adaptation without transcripts, and the tuning of their weights."""
