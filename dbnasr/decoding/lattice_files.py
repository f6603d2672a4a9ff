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
_REMEDY = "Give a folder that `dbnasr decode --write-lattices` wrote for this data."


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
    """Read the lattice of each utterance of the features."""
    if not folder.is_dir():
        raise UserError("is not a folder of lattices", _REMEDY, folder)
    paths: dict[str, Path] = {}
    for name in features.utterances:
        for suffix in SUFFIXES:
            if lattice_path(folder, name, suffix).is_file():
                paths.setdefault(name, lattice_path(folder, name, suffix))
    lacking = [name for name in features.utterances if name not in paths]
    if lacking:
        raise UserError(f"has no lattice for {len(lacking)} utterance(s): {some(lacking)}", _REMEDY, folder)

    lattices = {}
    for (name, path), frame_count in zip(paths.items(), np.diff(features.offsets).tolist(), strict=True):
        slf = parse_slf(read_text(path, MAX_BYTES), path)[0]
        try:
            _check_utterance(slf, name, frame_count * features.frame_shift, features.clock)
            lattices[name] = _lattice(slf, features.frame_shift)
        except UserError as error:
            raise UserError(error.problem, error.remedy, path) from None
    return lattices


def _check_utterance(slf: SlfLattice, name: str, seconds: float, clock: FrameClock) -> None:
    """Refuse a lattice whose name or length is that of another utterance."""
    given_name = slf.header.get("U", name)
    if name not in (given_name, Path(given_name).stem):
        raise UserError(f"is a lattice of the utterance '{given_name}', not of '{name}'", _REMEDY)
    last_time = max(slf.times.values(), default=None)
    if last_time is not None and abs(last_time - seconds) > TOLERANCE + abs(clock.offset):
        raise UserError(f"lasts {last_time:g} s and '{name}' {seconds:g} s, so it is of another utterance", _REMEDY)


def _lattice(slf: SlfLattice, frame_shift: float) -> Lattice:
    """Convert a file's lattice. A word on a node is that of the links into it, as HVite writes them."""
    if any(isinstance(node, SlfLattice) for node in slf.nodes.values()):
        raise UserError("has sub-lattices, as a grammar does", "Give it with --grammar.")
    links = [link for link in slf.links if link.language > -np.inf]
    nodes = _nodes_on_paths(links, slf.start, slf.end)
    number_of_node = {node: number for number, node in enumerate(nodes)}
    links = [link for link in links if link.source in number_of_node and link.target in number_of_node]
    links.sort(key=lambda link: number_of_node[link.target])

    entries: dict[Entry, int] = {}
    words = []
    for link in links:
        word = link.word or slf.nodes.get(link.target)
        if word and unmarked([str(word)]):
            words.append(entries.setdefault(Entry(str(word), link.variant), len(entries)))
        else:
            words.append(NULL)
    clock = FrameClock(frame_shift, _time_offset(slf.header))
    return Lattice(
        frames=np.array([clock.boundary(slf.times.get(node, 0.0)) for node in nodes], np.int64),
        sources=np.array([number_of_node[link.source] for link in links], np.int64),
        targets=np.array([number_of_node[link.target] for link in links], np.int64),
        words=np.array(words, np.int64),
        acoustic=np.array([link.acoustic for link in links]),
        language=np.array([link.language for link in links]),
        pronunciation=np.array([link.pronunciation for link in links]),
        entries=list(entries),
        scales=_scales(slf.header),
    )


def _nodes_on_paths(links: list[SlfLink], start: int, end: int) -> list[int]:
    """The nodes on some path from the start to the end, in topological order."""
    predecessors: dict[int, list[int]] = {end: []}
    for link in links:
        predecessors.setdefault(link.target, []).append(link.source)
    try:
        order = list(graphlib.TopologicalSorter(predecessors).static_order())
    except graphlib.CycleError as error:
        problem = f"has a cycle, through the nodes {some(error.args[1][:-1])}"
        raise UserError(problem, "A lattice's links lead forward in time. Give a grammar with --grammar.") from None

    from_start = {start}
    for node in order:
        if not from_start.isdisjoint(predecessors.get(node, ())):
            from_start.add(node)
    if end not in from_start:
        raise UserError("has no path from its start to its end", "Write it again.")
    to_end = {end}
    for node in reversed(order):
        if node in to_end:
            to_end.update(predecessors.get(node, ()))
    return [node for node in order if node in from_start and node in to_end]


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
