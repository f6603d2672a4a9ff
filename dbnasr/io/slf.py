"""Word networks and lattices in HTK's Standard Lattice Format (SLF).

Words may stand on nodes or on links. A node may stand for a sub-lattice that the file has defined earlier.
"""

import math
import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dbnasr.io.htk_strings import NAME, quote, unquote
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError, some

MAX_SIZE = 2_000_000  # nodes and links, once every sub-lattice is written out
MAX_DEPTH = 100  # of nested sub-lattices

_NO_WORD = "!NULL"
_END_OF_LATTICE = "."
_FIELD = re.compile(rf"([^\s=]+)=({NAME})|\S+")
_WHOLE_NUMBER = re.compile(r"[0-9]{1,18}")
_TIME = re.compile(r"([0-9]{1,18}(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?")
_SHORT_NAMES = {
    "UTTERANCE": "U",
    "SUBLAT": "S",
    "NODES": "N",
    "LINKS": "L",
    "WORD": "W",
    "START": "S",
    "END": "E",
    "time": "t",
    "var": "v",
    "acoustic": "a",
    "language": "l",
}
_REMEDY = "An SLF network has a line 'N=nodes L=links', then nodes as 'I=0 W=word' and links as 'J=0 S=0 E=1'."


class SlfLink(NamedTuple):
    """One `J=` line. Its scores are natural logarithms, and 0 where the line has none."""

    source: int
    target: int
    word: str | None
    variant: int  # the word's pronunciation, counted from 0
    acoustic: float
    language: float
    pronunciation: float


@dataclass
class SlfLattice:
    """A main network or a sub-lattice, as it is written."""

    header: dict[str, str] = field(default_factory=dict)  # by the fields' short names
    nodes: "dict[int, str | SlfLattice | None]" = field(default_factory=dict)  # those that the file lists
    links: list[SlfLink] = field(default_factory=list)
    times: dict[int, float] = field(default_factory=dict)  # by node, in seconds
    node_count: int = 0
    start: int = 0
    end: int = 0
    size: int = 0  # see MAX_SIZE
    depth: int = 0  # see MAX_DEPTH


def parse_slf(text: str, path: Path | str) -> tuple[SlfLattice, dict[str, int]]:
    """The main network of an SLF file, and the line on which each word first occurs."""
    main = None
    sub_lattices: dict[str, SlfLattice] = {}
    first_lines: dict[str, int] = {}
    lattice = SlfLattice()
    lines = [line.strip() for line in text.split("\n")]
    for number, line in enumerate([*lines, _END_OF_LATTICE], 1):
        if not line or line.startswith("#"):
            continue
        try:
            if line != _END_OF_LATTICE:
                word = _add_line(lattice, line, sub_lattices)
                if word:
                    first_lines.setdefault(word, number)
            elif lattice.header:
                _finish(lattice)
                if "S" in lattice.header:
                    sub_lattices[lattice.header["S"]] = lattice
                elif main is None:
                    main = lattice
                else:
                    raise UserError("holds several main networks", "Name all but the last with SUBLAT=.")
                lattice = SlfLattice()
        except UserError as error:
            faulty_line = None if line == _END_OF_LATTICE else number
            raise UserError(error.problem, error.remedy, path, faulty_line) from None
    if main is None:
        raise UserError("holds sub-lattices but no main network", "End with a network that has no SUBLAT=.", path)
    return main, first_lines


def write_slf(
    path: Path | str, utterance: str, header: Mapping[str, float], times: Sequence[float], links: Iterable[SlfLink]
) -> None:
    """Write a lattice with its words on the links. `times` has each node's, in seconds."""
    link_lines = [_link_line(number, link) for number, link in enumerate(links)]
    lines = [
        "VERSION=1.0",
        f"UTTERANCE={quote(utterance)}",
        " ".join(f"{name}={value:g}" for name, value in header.items()),
        f"N={len(times)} L={len(link_lines)}",
    ]
    lines += [f"I={node} t={time:.9g}" for node, time in enumerate(times)]
    lines += link_lines
    write_text(path, "\n".join(lines) + "\n")


def _link_line(number: int, link: SlfLink) -> str:
    word = f"W={_NO_WORD}" if link.word is None else f"W={quote(link.word)} v={link.variant + 1}"
    scores = f"a={link.acoustic:.3f} l={link.language:.4f} r={link.pronunciation:.4f}"
    return f"J={number} S={link.source} E={link.target} {word} {scores}"


def _add_line(lattice: SlfLattice, line: str, sub_lattices: Mapping[str, SlfLattice]) -> str | None:
    """Add a link, a node or header fields to the lattice. Return the line's word, if it has one."""
    fields = {_SHORT_NAMES.get(name, name): unquote(value) for name, value in _FIELD.findall(line)}
    if "" in fields:
        raise UserError(f"'{line[:60]}' is not a list of name=value fields", _REMEDY)
    word = fields.get("W")
    if word == _NO_WORD:
        word = None
    if "J" in fields:
        _add_link(lattice, fields, word)
    elif "I" in fields:
        _add_node(lattice, fields, word, sub_lattices)
    else:
        lattice.header |= fields
        return None
    return word


def _add_link(lattice: SlfLattice, fields: Mapping[str, str], word: str | None) -> None:
    base = lattice.header.get("base")
    variant = fields.get("v", "1")
    link = SlfLink(
        source=_node_number(lattice, fields, "S"),
        target=_node_number(lattice, fields, "E"),
        word=word,
        variant=max(int(variant) - 1, 0) if _WHOLE_NUMBER.fullmatch(variant) else 0,
        acoustic=_score(fields, "a", base),
        language=_score(fields, "l", base),
        pronunciation=_score(fields, "r", base),
    )
    lattice.links.append(link)


def _add_node(
    lattice: SlfLattice, fields: Mapping[str, str], word: str | None, sub_lattices: Mapping[str, SlfLattice]
) -> None:
    node = _node_number(lattice, fields, "I")
    if node in lattice.nodes:
        raise UserError(f"node {node} is defined twice", "Give each node a number of its own.")
    if "L" in fields and fields["L"] not in sub_lattices:
        raise UserError(f"the sub-lattice '{fields['L']}' is not defined above", "Put it first, ended by a '.' line.")
    lattice.nodes[node] = sub_lattices[fields["L"]] if "L" in fields else word
    if _TIME.fullmatch(fields.get("t", "")):
        lattice.times[node] = float(fields["t"]) * _time_unit(lattice.header)


def _time_unit(header: Mapping[str, str]) -> float:
    """The seconds that `t=1` stands for."""
    try:
        seconds = float(header.get("tscale", "1"))
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise UserError(f"tscale={header['tscale']} is not a unit of time", "Give it in seconds, such as 0.01.")
    return seconds


def _integer(fields: Mapping[str, str], name: str) -> int:
    if not _WHOLE_NUMBER.fullmatch(fields.get(name, "")):
        raise UserError(f"{name}= is missing or not a whole number", _REMEDY)
    return int(fields[name])


def _node_number(lattice: SlfLattice, fields: Mapping[str, str], name: str) -> int:
    node = _integer(fields, name)
    node_count = _integer(lattice.header, "N")
    if node >= node_count:
        problem = f"{name}={node} is not among the N={node_count} nodes"
        raise UserError(problem, "Number the nodes from 0, or correct N=.")
    return node


def _score(fields: Mapping[str, str], name: str, base: str | None) -> float:
    """A link's score as a natural logarithm."""
    if name not in fields:
        return 0.0
    try:
        score = float(fields[name])
        if base is not None:
            score = _to_natural_log(score, float(base))
    except ValueError:
        score = math.nan
    if math.isnan(score) or score == math.inf:
        problem = f"{name}={fields[name]} is not a probability's logarithm to the base {base or 'e'}"
        raise UserError(problem, "Correct it.")
    return score


def _to_natural_log(score: float, base: float) -> float:
    """A base of 0 means that the score is a plain probability."""
    if base != 0:
        return score * math.log(base)
    return math.log(score) if score != 0 else -math.inf


def _finish(lattice: SlfLattice) -> None:
    """Check the counts and the limits, and find the start and end nodes."""
    node_count = _integer(lattice.header, "N")
    link_count = _integer(lattice.header, "L")
    sub_lattices = [node for node in lattice.nodes.values() if isinstance(node, SlfLattice)]
    lattice.node_count = node_count
    lattice.size = node_count + link_count + sum(inner.size for inner in sub_lattices)
    lattice.depth = 1 + max((inner.depth for inner in sub_lattices), default=0)
    if lattice.size > MAX_SIZE or lattice.depth > MAX_DEPTH:
        problem = f"the network passes the limit of {MAX_SIZE:,} nodes and links, or of {MAX_DEPTH} nested sub-lattices"
        raise UserError(problem, "Use a smaller network, or a bigram.")

    # Listing the nodes is optional.
    if len(lattice.links) != link_count or len(lattice.nodes) not in (0, node_count):
        held = f"{len(lattice.nodes)} nodes and {len(lattice.links)} links"
        problem = f"declares N={node_count} L={link_count} but holds {held}"
        raise UserError(problem, "Give the whole file, or correct the counts.")

    nodes = set(range(node_count))
    lattice.start = _terminal_node(lattice, "start", nodes - {link.target for link in lattice.links})
    lattice.end = _terminal_node(lattice, "end", nodes - {link.source for link in lattice.links})


def _terminal_node(lattice: SlfLattice, name: str, candidates: set[int]) -> int:
    """The `start` or `end` node: the one that the header names, or else the only candidate."""
    if name in lattice.header:
        return _node_number(lattice, lattice.header, name)
    if len(candidates) != 1:
        verb = "enters" if name == "start" else "leaves"
        problem = f"a network needs one {name} node, and this has {some(sorted(candidates)) or 'none'}"
        raise UserError(problem, f"Leave just one node that no link {verb}, or add {name}=NODE.")
    return min(candidates)
