"""Finding a corpus's files, and naming utterances after them."""

import logging
import os
from collections.abc import Collection, Iterable
from pathlib import Path

from dbnasr.support.errors import UserError, some
from dbnasr.support.text import composed

log = logging.getLogger(__name__)

_LIBRARY_SUFFIXES = (
    *(".wav", ".wave", ".bwf", ".w64", ".rf64", ".flac", ".ogg", ".oga", ".opus", ".mp3", ".mp2"),
    *(".sph", ".wv1", ".aif", ".aiff", ".aifc", ".au", ".caf", ".raw", ".pcm"),
)
_FFMPEG_SUFFIXES = (
    *(".m4a", ".m4b", ".aac", ".wma", ".amr", ".3gp", ".3ga", ".mka", ".weba"),
    *(".mp4", ".m4v", ".mov", ".mkv", ".webm", ".avi", ".wmv", ".flv", ".mpg", ".mpeg", ".mts", ".m2ts"),
)
AUDIO_SUFFIXES = _LIBRARY_SUFFIXES + _FFMPEG_SUFFIXES


def visible_files(folder: Path) -> list[Path]:
    """The files at any depth, sorted. Hidden files and folders are passed over."""
    if not folder.is_dir():
        raise UserError("no such folder", "Check the path.", folder)
    paths = []
    for parent, subfolders, names in os.walk(folder, followlinks=True):
        subfolders[:] = _folders_to_enter(Path(parent), subfolders)
        paths += [Path(parent, name) for name in names if not name.startswith(".")]
    return sorted(paths)


def _folders_to_enter(parent: Path, names: list[str]) -> list[str]:
    """The subfolders that are neither hidden nor links to a folder above, which would make the walk endless."""
    if not names:
        return []
    ancestors = {folder.resolve() for folder in (parent, *parent.parents)}
    visible = [name for name in names if not name.startswith(".")]
    return [name for name in visible if (parent / name).resolve() not in ancestors]


def audio_files(folder: Path, suffixes: Collection[str] = AUDIO_SUFFIXES) -> list[Path]:
    """The visible files with one of these suffixes, in either letter case."""
    paths = [path for path in visible_files(folder) if path.suffix.lower() in suffixes]
    if not paths:
        raise UserError("holds no audio files", f"Give a folder with files that end in {' '.join(suffixes)}.", folder)
    return _without_originals(paths)


def _without_originals(paths: list[Path]) -> list[Path]:
    """Leave out a video or an m4a whose sound was converted to a file of the same name, as ELAN's users do."""
    candidates = [path for path in paths if path.suffix.lower() in _FFMPEG_SUFFIXES]
    if not candidates:
        return paths
    converted = {path.with_suffix("") for path in paths if path.suffix.lower() in _LIBRARY_SUFFIXES}
    originals = {path for path in candidates if path.with_suffix("") in converted}
    if originals:
        log.info("An audio file of the same name is read in place of: %s", some(sorted(originals)))
    return [path for path in paths if path not in originals]


def first_existing(paths: Iterable[Path]) -> Path | None:
    for path in paths:
        if path.exists():
            return path
    return None


def as_id(name: str) -> str:
    """A file's or a person's name as one field of a line."""
    return "_".join(composed(name).replace("/", "-").split())
