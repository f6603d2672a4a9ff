"""Features to and from HTK's and Kaldi's files."""

import logging
import math
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from dbnasr.data.datadir import DataDir, read_data_dir
from dbnasr.features.conversion import convert, with_derivatives
from dbnasr.features.extractors.external import checked_matrix
from dbnasr.features.features import Features
from dbnasr.features.parameter_kind import parameter_kind
from dbnasr.features.store.importing import Matrix, store_imported
from dbnasr.features.store.reader import load_features
from dbnasr.io.htk_features import (
    Parameters,
    ScriptEntry,
    encode_parameters,
    locate,
    read_script,
    script_line,
)
from dbnasr.io.kaldi_archives import ArkEntry, read_ark, read_scp, write_ark
from dbnasr.support.atomic import locked, write_bytes, write_text
from dbnasr.support.errors import UserError, some, suggest
from dbnasr.support.outputs import check_output_folder, check_outputs
from dbnasr.support.progress import progress
from dbnasr.support.text import composed, escaped, read_lines, read_text

log = logging.getLogger(__name__)

_FRAME_SHIFT_FILE = "frame_shift"  # of a Kaldi directory
_KALDI_FRAME_SHIFT = 0.01  # seconds, where there is no such file
_ARK_START = re.compile(rb"\s*\S+ +(\0B|\[|PKL|NPY)")
_KALDI_LINE = re.compile(r"""\S+\s.*(:\d+(\[.*\])?|\|)|[^\s/."'=]+\s.*""")


def import_features(
    source: Path | str,
    directory: Path | str,
    name: str,
    frame_shift: float | None = None,
    skip_unreadable: bool = False,
    deltas: int = 0,
) -> None:
    """Store an HTK script's files, or a Kaldi scp's or archive's matrices, as a stream. The content tells which it is.

    `frame_shift`, in seconds, overrides HTK's headers and Kaldi's file of that name. Orders of derivatives are appended
    until there are `deltas`.
    """
    data = read_data_dir(directory)
    entries = _entries_of_utterances(source, data, skip_unreadable)
    if frame_shift is None and any(isinstance(entry, ArkEntry) for entry in entries.values()):
        frame_shift = _read_frame_shift(Path(source).parent) or _read_frame_shift(data.path)

    def read(key: str) -> Matrix:
        entry = entries.get(key)
        if entry is None:
            raise UserError(f"lacks '{key}'", path=source)
        if isinstance(entry, ArkEntry):
            values = checked_matrix(entry.read(), f"{entry.path} ({key})")
            shift = frame_shift
            kind = "USER"
        else:
            file = entry.read()
            values = checked_matrix(file.values, entry.path)
            shift = frame_shift or file.frame_shift
            kind = file.kind
        wanted = with_derivatives(kind, deltas)
        return Matrix(convert(values, kind, wanted), shift, wanted)

    store_imported(data, composed(name), read, skip_unreadable)


def _entries_of_utterances(
    source: Path | str, data: DataDir, skip_unreadable: bool
) -> dict[str, ArkEntry | ScriptEntry]:
    """Where the source has each utterance's features. It may lack some only if those are to be skipped."""
    listed = _entries(Path(source))
    entries = {}
    for key in data.speakers:
        entry = listed.get(key) or listed.get(_file_name(key))
        if entry is not None:
            entries[key] = entry
    missing = [key for key in data.speakers if key not in entries]
    if not entries or (missing and not skip_unreadable):
        problem = f"lacks {len(missing)} utterance(s) of {data.path}: {some(missing, 5)}"
        remedy = f"Its names must be the utterances' ids; it has: {some(listed, 3) or 'none'}."
        raise UserError(problem, remedy, source)
    unused = len(listed) - len(entries)
    if unused:
        log.info("%s: %d name(s) are not utterances of %s, and are left out", source, unused, data.path)
    return entries


def export_features(directory: Path | str, output: Path | str, form: str = "htk", name: str | None = None) -> None:
    """Write a stream into the folder `output`: `feats.scp`, with `ID.htk` files or, for `kaldi`, with `feats.ark`."""
    features = load_features(directory)
    output = Path(output)
    if name is None and len(features.streams) > 1:
        raise UserError("has several streams", f"Name one with --stream: {some(features.streams)}.", directory)
    name = composed(name) if name else next(iter(features.streams))
    if name not in features.streams:
        raise UserError(f"has no stream '{name}'", suggest(name, features.streams), directory)
    check_output_folder(output)
    if form == "kaldi":
        _export_kaldi(features, name, output)
    else:
        _export_htk(features, name, output)


def _export_htk(features: Features, stream: str, output: Path) -> None:
    """Write a parameter file for each utterance, and the script that lists them."""
    script = output / "feats.scp"
    files = {key: output.resolve() / f"{_file_name(key)}.htk" for key in features.utterances}
    check_outputs([script, *files.values()])
    kind = parameter_kind(features.settings[stream])
    with locked(output):
        for key, values in _matrices(features, stream):
            content = encode_parameters(Parameters(values, features.frame_shift, kind))
            write_bytes(files[key], content, durable=False)
        write_text(script, "".join(map(script_line, files.values())))


def _export_kaldi(features: Features, stream: str, output: Path) -> None:
    """Write the archive and its script, and `frame_shift` unless Kaldi would take the right one already."""
    shift_is_known = math.isclose(_read_frame_shift(output) or _KALDI_FRAME_SHIFT, features.frame_shift)
    paths = [output / "feats.ark", output / "feats.scp"]
    if not shift_is_known:
        paths.append(output / _FRAME_SHIFT_FILE)
    check_outputs(paths)
    write_ark(output / "feats.ark", _matrices(features, stream))
    if not shift_is_known:
        write_text(output / _FRAME_SHIFT_FILE, f"{features.frame_shift}\n")


def _read_frame_shift(folder: Path) -> float | None:
    """The seconds in a Kaldi directory's file `frame_shift`, if it has one."""
    path = folder / _FRAME_SHIFT_FILE
    if not path.is_file():
        return None
    text = read_text(path).strip()
    try:
        seconds = float(text.replace(",", "."))
    except ValueError:
        seconds = math.nan
    if not 0 < seconds <= 1:
        remedy = "Write one number of seconds, such as 0.01, or give --shift-ms."
        raise UserError(f"'{text[:40]}' is not a frame shift", remedy, path)
    return seconds


def _matrices(features: Features, stream: str) -> Iterator[tuple[str, np.ndarray]]:
    """Each utterance's id, and its frames of a stream as float32."""
    for index, key in enumerate(progress(features.utterances, "features")):
        yield key, features.streams[stream][features.rows(index)].astype("float32")


def _entries(source: Path) -> Mapping[str, ArkEntry | ScriptEntry]:
    """By name: the entries of a Kaldi archive, a Kaldi scp or an HTK script."""
    if source.is_file():
        with open(source, "rb") as file:
            if source.name.endswith((".ark", ".ark.gz")) or _ARK_START.match(file.read(8192)):
                return read_ark(source)
    first = next((line for _, line in read_lines(source, compose=False)), "")
    is_kaldi = _KALDI_LINE.fullmatch(first) and not os.path.isfile(locate(first, source))
    return read_scp(source) if is_kaldi else read_script(source)


def _file_name(utterance: str) -> str:
    """An id with the characters that a path or a script would interpret written as %XX."""
    return escaped(utterance, r"""^\.|[/\\%=\["'\x00-\x1f]""")
