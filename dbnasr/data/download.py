"""Fetching a public corpus from its publisher, and checking that it is the one expected."""

import hashlib
import logging
import os
import re
import shutil
import sys
import tarfile
import urllib.parse
import zlib
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from dbnasr.support.atomic import locked, write_error
from dbnasr.support.digest import digest
from dbnasr.support.errors import UserError

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 30  # unpacked, unless an archive is known to be larger
MAX_FILES = 200_000
TIMEOUT = 60  # seconds without an answer
RETRIES = 3
MIRROR_VARIABLE = "DBNASR_MIRROR"
_REMEDY = "Check the network, or get the corpus yourself and give its folder."


@dataclass(frozen=True)
class Repository:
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


def download(source: Repository | Archive, folder: Path) -> None:
    """Fill `folder`, unless it has something in it already. It appears only once it is whole and checked."""
    folder = folder.resolve()
    if _has_files(folder):
        return
    with locked(folder.parent):
        if _has_files(folder):  # Another run got it while this one waited.
            return
        scratch = folder.with_name(f".{folder.name}.download")
        shutil.rmtree(scratch, ignore_errors=True)  # what a killed run left
        try:
            _download_into(scratch, source).replace(folder)
        except OSError as error:
            raise write_error(error, folder.parent) from None
        finally:
            shutil.rmtree(scratch, ignore_errors=True)


def checksum(folder: Path, files: str) -> str:
    """A fingerprint of the names and the content of the files whose paths match."""
    names = sorted(path.relative_to(folder).as_posix() for path in folder.rglob("*") if path.is_file())
    kept = (name for name in names if re.fullmatch(files, name))
    return digest([(name, hashlib.sha256((folder / name).read_bytes()).hexdigest()) for name in kept])


def _has_files(folder: Path) -> bool:
    return folder.is_dir() and any(folder.iterdir())


def _download_into(scratch: Path, source: Repository | Archive) -> Path:
    """Fetch, unpack and check the corpus. Return the folder below `scratch` that holds it."""
    corpus = scratch / "corpus"
    corpus.mkdir(parents=True)
    if isinstance(source, Archive):
        url = _mirrored(source.url)
        archive = _fetch(url, scratch, f"{source.algorithm}:{source.checksum}")
        below_top_folder = rf"(?:\./)?{re.escape(source.top)}(.+)"
        _unpack(_members(archive, url, below_top_folder, source.max_bytes), corpus)
        return corpus
    url = _mirrored(f"https://github.com/{source.repository}/archive/{source.commit}.tar.gz")
    archive = _fetch(url, scratch, None)
    _unpack(_members(archive, url, f"[^/]*/({source.files})", MAX_BYTES), corpus)
    if checksum(corpus, source.files) != source.checksum:
        raise _unexpected(url, source.checksum)
    return corpus


def _mirrored(url: str) -> str:
    mirror = os.environ.get(MIRROR_VARIABLE)
    return mirror.rstrip("/") + urllib.parse.urlsplit(url).path if mirror else url


def _fetch(url: str, folder: Path, known_hash: str | None) -> Path:
    """Download one file, with a progress bar on a terminal. A broken transfer or a wrong hash is tried again."""
    import pooch
    import requests

    log.info("Downloading %s", url)
    pooch.get_logger().setLevel(logging.WARNING)
    name = "archive.tar.gz"
    fetcher = pooch.create(folder, "", registry={name: known_hash}, urls={name: url}, retry_if_failed=RETRIES)
    downloader = pooch.HTTPDownloader(progressbar=sys.stderr.isatty(), chunk_size=1 << 16, timeout=TIMEOUT)
    try:
        return Path(fetcher.fetch(name, downloader=downloader))
    except requests.HTTPError as error:
        status = str(error).partition(" for url")[0]
        raise UserError(f"could not be downloaded ({status})", _REMEDY, url) from None
    except requests.RequestException as error:
        raise UserError(f"could not be downloaded ({type(error).__name__})", _REMEDY, url) from None
    except ValueError:  # pooch's error for a wrong hash
        raise _unexpected(url, known_hash) from None


def _unexpected(url: str, wanted_checksum: str | None) -> UserError:
    problem = f"does not hold the expected files (their checksum is not {wanted_checksum})"
    return UserError(problem, "Nothing was kept. Try again, or get the corpus yourself.", url)


def _unpack(members: Iterator[tuple[str, bytes]], folder: Path) -> None:
    for name, content in members:
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(content)


def _leaves_folder(name: str) -> bool:
    """Whether a member's path is absolute or climbs out of the folder into which it is unpacked."""
    parts = name.split("/")
    return "" in parts or ".." in parts


def _members(path: Path, url: str, wanted: str, max_bytes: int) -> Iterator[tuple[str, bytes]]:
    """The archive's regular files whose paths match `wanted`, named by its first group."""
    total_bytes = 0
    try:
        with tarfile.open(path, "r|gz") as archive:
            for count, member in enumerate(archive):
                total_bytes += member.size
                if total_bytes > max_bytes or count >= MAX_FILES:
                    raise UserError(f"is past the limit of {max_bytes:,} bytes or {MAX_FILES:,} files", _REMEDY, url)
                match = re.fullmatch(wanted, member.name)
                if not member.isfile() or not match or _leaves_folder(match[1]):
                    continue
                file = archive.extractfile(member)
                assert file
                yield match[1], file.read()
    except (EOFError, ValueError, tarfile.TarError, zlib.error) as error:
        raise UserError(f"could not be downloaded whole ({error})", _REMEDY, url) from None
