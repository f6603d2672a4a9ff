"""Fetching a public corpus from its publisher, and checking that it is the one expected."""

import hashlib
import logging
import os
import re
import tarfile
import tempfile
import urllib.parse
import urllib.request
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from http.client import HTTPException
from pathlib import Path
from typing import Any, BinaryIO

from dbnasr.support.atomic import locked, write_error
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 30  # unpacked, unless an archive is known to be larger
MAX_FILES = 200_000
TIMEOUT = 60  # seconds without an answer
MIRROR_VARIABLE = "DBNASR_MIRROR"
_REMEDY = "Check the network, or get the corpus yourself and give its folder."


@dataclass(frozen=True)
class Source:
    """A repository on GitHub."""

    repository: str
    commit: str
    files: str  # a regular expression for the paths that are kept, below the archive's top folder
    checksum: str  # of those files' names and content; an archive's own bytes change with its compressor


@dataclass(frozen=True)
class Archive:
    """A .tar.gz file whose bytes never change."""

    url: str
    algorithm: str  # in which its checksum is published, as hashlib names it
    checksum: str
    top: str = ""  # the folder in it that is kept, with a slash at its end
    max_bytes: int = MAX_BYTES


def download(source: Source | Archive, folder: Path) -> None:
    """Fill `folder`, unless it has something in it already. It appears only once it is whole and checked."""
    folder = folder.resolve()
    if folder.is_dir() and any(folder.iterdir()):
        return
    with locked(folder.parent), tempfile.TemporaryDirectory(prefix=f".{folder.name}.", dir=folder.parent) as scratch:
        if folder.is_dir() and any(folder.iterdir()):  # Another run got it while this one waited.
            return
        draft = Path(scratch) / "corpus"
        if isinstance(source, Source):
            url = _mirrored(f"https://github.com/{source.repository}/archive/{source.commit}.tar.gz")
            _unpack(_members(url, f"[^/]*/({source.files})", MAX_BYTES, hashlib.sha256()), draft)
            found = checksum(draft, source.files)
        else:
            url, summed = _mirrored(source.url), hashlib.new(source.algorithm, usedforsecurity=False)
            _unpack(_members(url, rf"(?:\./)?{re.escape(source.top)}(.+)", source.max_bytes, summed), draft)
            found = summed.hexdigest()
        if found != source.checksum:
            problem = f"does not hold the expected files (their checksum is {found}, not {source.checksum})"
            raise UserError(problem, "Nothing was kept. Try again, or get the corpus yourself.", url)
        draft.replace(folder)


def checksum(folder: Path, files: str) -> str:
    """A fingerprint of the names and the content of the files whose paths match."""
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    kept = (name for name in names if re.fullmatch(files, name))
    return digest([(name, hashlib.sha256((folder / name).read_bytes()).hexdigest()) for name in kept])


def _mirrored(url: str) -> str:
    mirror = os.environ.get(MIRROR_VARIABLE)
    return mirror.rstrip("/") + urllib.parse.urlsplit(url).path if mirror else url


def _unpack(members: Iterator[tuple[str, bytes]], folder: Path) -> None:
    for name, content in members:
        try:
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        except OSError as error:
            raise write_error(error, folder.parent.parent) from None


@dataclass
class _Summing:
    """A stream that adds what is read from it to a hash."""

    stream: BinaryIO
    summed: Any

    def read(self, size: int) -> bytes:
        self.summed.update(content := self.stream.read(size))
        return content


def _members(url: str, wanted: str, max_bytes: int, summed: Any) -> Iterator[tuple[str, bytes]]:
    """The regular files whose paths match `wanted`, named by its first group. The archive's bytes go into `summed`."""
    log.info("Downloading %s", url)
    too_large = UserError(f"is past the limit of {max_bytes:,} bytes or {MAX_FILES:,} files", _REMEDY, url)
    try:
        with urllib.request.urlopen(url, timeout=TIMEOUT) as reply:
            stream: Any = _Summing(reply, summed)
            with tarfile.open(fileobj=stream, mode="r|gz") as archive:
                total = 0
                for count, member in enumerate(archive):
                    if (total := total + member.size) > max_bytes or count >= MAX_FILES:
                        raise too_large
                    match = re.fullmatch(wanted, member.name) if member.isfile() else None
                    if match and not {"", ".."} & set(match[1].split("/")) and (file := archive.extractfile(member)):
                        yield match[1], file.read()
            stream.read(1 << 20)  # The padding after the last member counts in the checksum.
    except (OSError, EOFError, ValueError, HTTPException, tarfile.TarError, zlib.error) as error:
        raise UserError(f"could not be downloaded ({getattr(error, 'reason', error)})", _REMEDY, url) from None
