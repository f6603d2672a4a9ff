"""What `dbnasr info` says: first as JSON values, and from those as text."""
