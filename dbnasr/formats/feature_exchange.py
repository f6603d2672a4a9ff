"""Features to and from HTK's and Kaldi's files."""

import logging
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from dbnasr.corpus.datadir import read_data_dir
from dbnasr.features.conversion import convert, with_derivatives
from dbnasr.features.external import checked_matrix
from dbnasr.features.features import Features
from dbnasr.features.importing import Matrix, store_imported
from dbnasr.features.parameter_kind import parameter_kind
from dbnasr.features.store import load_features
from dbnasr.formats.htk_features import (
    Parameters,
    ScriptEntry,
    encode_parameters,
    locate,
    read_script,
    script_line,
)
from dbnasr.formats.kaldi_features import ArkEntry, read_ark, read_scp, write_ark
from dbnasr.support.atomic import locked, write_bytes, write_text
from dbnasr.support.errors import UserError, some, suggest
from dbnasr.support.outputs import check_output_folder, check_outputs
from dbnasr.support.progress import progress
from dbnasr.support.text import composed, escaped, read_lines

log = logging.getLogger(__name__)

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

    `frame_shift`, in seconds, overrides what the files say. Kaldi's do not say. Orders of derivatives are appended
    until there are `deltas`.
    """
    data, entries = read_data_dir(directory), _entries(Path(source))
    found = {key: entries.get(key) or entries.get(_file_name(key)) for key in data.speakers}
    missing = [key for key, entry in found.items() if entry is None]
    if missing and (not skip_unreadable or len(missing) == len(found)):
        problem = f"lacks {len(missing)} utterance(s) of {data.path}: {some(missing, 5)}"
        raise UserError(
            problem, f"Its names must be the utterances' ids; it has: {some(entries, 3) or 'none'}.", source
        )
    if others := len(entries) - len(found) + len(missing):
        log.info("%s: %d name(s) are not utterances of %s, and are left out", source, others, data.path)

    def read(key: str) -> Matrix:
        entry = found[key]
        if entry is None:
            raise UserError(f"lacks '{key}'", path=source)
        if isinstance(entry, ArkEntry):
            values, shift, kind = checked_matrix(entry.read(), f"{entry.path} ({key})"), frame_shift, "USER"
        else:
            file = entry.read()
            values, shift, kind = checked_matrix(file.values, entry.path), frame_shift or file.frame_shift, file.kind
        wanted = with_derivatives(kind, deltas)
        return Matrix(convert(values, kind, wanted), shift, wanted)

    store_imported(data, composed(name), read, skip_unreadable)


def export_features(directory: Path | str, output: Path | str, form: str = "htk", name: str | None = None) -> None:
    """Write a stream into the folder `output`: `feats.scp`, with `ID.htk` files or, for `kaldi`, with `feats.ark`."""
    features = load_features(directory)
    output = Path(output)
    if name is None and sorted(features.streams) == ["cepstra", "mfcc"]:
        name = "mfcc"  # Scripts of the first release, in which `recommended` had only this stream, name none.
    if name is None and len(features.streams) > 1:
        raise UserError("has several streams", f"Name one with --stream: {some(features.streams)}.", directory)
    name = composed(name) if name else next(iter(features.streams))
    if name not in features.streams:
        raise UserError(f"has no stream '{name}'", suggest(name, features.streams), directory)
    check_output_folder(output)
    script = output / "feats.scp"
    if form == "kaldi":
        check_outputs([output / "feats.ark", script])
        write_ark(output / "feats.ark", _matrices(features, name))
        return
    files = {key: output.resolve() / f"{_file_name(key)}.htk" for key in features.utterances}
    check_outputs([script, *files.values()])
    parameters_kind = parameter_kind(features.settings[name])
    with locked(output):
        for key, values in _matrices(features, name):
            content = encode_parameters(Parameters(values, features.frame_shift, parameters_kind))
            write_bytes(files[key], content, durable=False)
        write_text(script, "".join(map(script_line, files.values())))


def _matrices(features: Features, stream: str) -> Iterator[tuple[str, np.ndarray]]:
    """Each utterance's id, and its frames of a stream as float32."""
    for index, key in enumerate(progress(features.utterances, "features")):
        yield key, features.streams[stream][features.rows(index)].astype("float32")


def _entries(source: Path) -> Mapping[str, ArkEntry | ScriptEntry]:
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
