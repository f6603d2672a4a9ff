"""Import and export of HTK's models, and HCopy's configuration."""
