"""Word lattices as files in HTK's Standard Lattice Format (SLF): a folder with UTTERANCE.lat for each utterance.

Words stand on links, with the acoustic score `a`, the language model's `l`, and in `r` that of pronunciations and
pauses. A link without a word is a silence, or takes no time.

The header's `toffset` is the `FrameClock.offset` of the nodes' times. Without it they are HTK's, as in release 2.0.
"""

import graphlib
import math
from collections.abc import Iterator, Mapping
from pathlib import Path

import numpy as np

from dbnasr.features.clock import FrameClock
from dbnasr.features.features import Features
from dbnasr.graph.lattice import NULL, Entry, Lattice, Scales
from dbnasr.io.slf import SlfLattice, SlfLink, parse_slf, write_slf
from dbnasr.lm.ngram import unmarked
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import escaped, read_text

SUFFIXES = (".lat", ".lat.gz", ".slf")
MAX_BYTES = 256 << 20
MAX_OFFSET = 0.5  # seconds: half the longest window
TOLERANCE = 0.1  # seconds by which a lattice's length may differ from its utterance's


def lattice_path(folder: Path, utterance: str, suffix: str = SUFFIXES[0]) -> Path:
    return folder / f"{escaped(utterance)}{suffix}"


def save_lattices(folder: Path, lattices: Mapping[str, Lattice], clock: FrameClock, scales: Scales) -> None:
    lm_weight, penalty, observed_columns = scales
    header = {"lmscale": lm_weight, "prscale": lm_weight, "wdpenalty": penalty, "toffset": clock.offset}
    if observed_columns is not None:
        header["columns"] = observed_columns
    for name, lattice in lattices.items():
        times = list(map(clock.seconds, lattice.frames.tolist()))
        write_slf(lattice_path(folder, name), name, header, times, _slf_links(lattice))


def _slf_links(lattice: Lattice) -> Iterator[SlfLink]:
    links = zip(
        lattice.sources.tolist(),
        lattice.targets.tolist(),
        lattice.words.tolist(),
        lattice.acoustic.tolist(),
        lattice.language.tolist(),
        lattice.pronunciation.tolist(),
        strict=True,
    )
    for source, target, entry, acoustic, language, pronunciation in links:
        word, variant = (None, 0) if entry == NULL else lattice.entries[entry]
        yield SlfLink(source, target, word, variant, acoustic, language, pronunciation)


def read_lattices(folder: Path, features: Features) -> dict[str, Lattice]:
    """One for each utterance of the features."""
    remedy = "Give a folder that `dbnasr decode --write-lattices` wrote for this data."
    if not folder.is_dir():
        raise UserError("is not a folder of lattices", remedy, folder)
    paths = {
        name: [path for suffix in SUFFIXES if (path := lattice_path(folder, name, suffix)).is_file()]
        for name in features.utterances
    }
    if lacking := [name for name, found in paths.items() if not found]:
        raise UserError(f"has no lattice for {len(lacking)} utterance(s): {some(lacking)}", remedy, folder)
    lattices = {}
    for (name, (path, *_)), frames in zip(paths.items(), np.diff(features.offsets).tolist(), strict=True):
        read = parse_slf(read_text(path, MAX_BYTES), path)[0]
        given, seconds = read.header.get("U", name), max(read.times.values(), default=None)
        if name not in (given, Path(given).stem):
            raise UserError(f"is a lattice of the utterance '{given}', not of '{name}'", remedy, path)
        tolerance = TOLERANCE + abs(features.clock.offset)
        if seconds is not None and abs(seconds - frames * features.frame_shift) > tolerance:
            problem = (
                f"lasts {seconds:g} s and '{name}' {frames * features.frame_shift:g} s, so it is of another utterance"
            )
            raise UserError(problem, remedy, path)
        try:
            lattices[name] = _lattice(read, features.frame_shift)
        except UserError as error:
            raise UserError(error.problem, error.remedy, path) from None
    return lattices


def _lattice(read: SlfLattice, frame_shift: float) -> Lattice:
    """A word on a node is that of the links into it, as HVite writes them."""
    if any(isinstance(node, SlfLattice) for node in read.nodes.values()):
        raise UserError("has sub-lattices, as a grammar does", "Give it with --grammar.")
    links = [link for link in read.links if link.language > -np.inf]
    before: dict[int, list[int]] = {read.end: []}
    for link in links:
        before.setdefault(link.target, []).append(link.source)
    try:
        order = list(graphlib.TopologicalSorter(before).static_order())
    except graphlib.CycleError as error:
        problem = f"has a cycle, through the nodes {some(error.args[1][:-1])}"
        raise UserError(problem, "A lattice's links lead forward in time. Give a grammar with --grammar.") from None
    reached, useful = {read.start}, {read.end}
    for node in order:
        reached |= {node} if reached.intersection(before.get(node, ())) else set()
    for node in reversed(order):
        useful.update(before.get(node, ()) if node in useful else ())
    if read.end not in reached:
        raise UserError("has no path from its start to its end", "Write it again.")
    numbers = {node: number for number, node in enumerate(node for node in order if node in reached and node in useful)}
    links = sorted(
        (link for link in links if link.source in numbers and link.target in numbers),
        key=lambda link: numbers[link.target],
    )
    entries: dict[Entry, int] = {}
    words = []
    for link in links:
        word = link.word or read.nodes.get(link.target)
        entry = Entry(str(word), link.variant)
        words.append(entries.setdefault(entry, len(entries)) if word and unmarked([entry.word]) else NULL)
    clock = FrameClock(frame_shift, _time_offset(read.header))
    return Lattice(
        np.array([clock.boundary(read.times.get(node, 0.0)) for node in numbers], np.int64),
        np.array([numbers[link.source] for link in links], np.int64),
        np.array([numbers[link.target] for link in links], np.int64),
        np.array(words, np.int64),
        np.array([link.acoustic for link in links]),
        np.array([link.language for link in links]),
        np.array([link.pronunciation for link in links]),
        list(entries),
        _scales(read.header),
    )


def _time_offset(header: Mapping[str, str]) -> float:
    try:
        offset = float(header.get("toffset", 0))
    except ValueError:
        offset = math.nan
    if not abs(offset) <= MAX_OFFSET:
        raise UserError(f"toffset={header['toffset']} is not a part of a window", "Correct it, or take it out.")
    return offset


def _scales(header: Mapping[str, str]) -> Scales | None:
    numbers = {}
    for key in header.keys() & {"lmscale", "wdpenalty", "columns"}:
        try:
            numbers[key] = float(header[key])
        except ValueError:
            numbers[key] = math.nan
        if not math.isfinite(numbers[key]) or (key != "wdpenalty" and numbers[key] < 0):
            raise UserError(f"{key}={header[key]} is not a weight or a size", "Correct it, or take it out.")
    if "lmscale" not in numbers:
        return None
    return Scales(numbers["lmscale"], numbers.get("wdpenalty", 0.0), numbers.get("columns") or None)
