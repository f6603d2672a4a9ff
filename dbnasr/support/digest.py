"""Fingerprints, by which a command knows that its output is up to date."""

import hashlib
from pathlib import Path
from typing import Any

import msgspec


def digest(*values: object) -> str:
    """A fingerprint of anything that JSON can hold, structs and dataclasses included."""
    return hashlib.sha256(msgspec.json.encode(values)).hexdigest()[:32]


def file_digest(path: Path | str) -> str:
    """A fingerprint of a file's content."""
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:32]


def bytes_digest(content: bytes) -> str:
    """What `file_digest` gives for a file with this content."""
    return hashlib.sha256(content).hexdigest()[:32]


def array_digest(array: Any) -> str:
    """A fingerprint of a NumPy array's shape and values."""
    return digest(array.shape, hashlib.sha256(array.tobytes()).hexdigest())
