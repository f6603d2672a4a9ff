"""One module for each known corpus. Each has a `prepare` that writes data directories; `cli/prepare.py` lists them."""
