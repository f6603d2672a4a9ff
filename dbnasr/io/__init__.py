"""Other tools' files as plain records. Each format is read and written in one module."""
