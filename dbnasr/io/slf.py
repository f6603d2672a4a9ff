"""Word networks in HTK's Standard Lattice Format, with words on nodes or on links, and with sub-lattices."""

import math
import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from dbnasr.io.htk_strings import NAME, unquote
from dbnasr.lm.word_graph import END, START, WordGraph
from dbnasr.support.errors import UserError, some

MAX_SIZE = 2_000_000  # Nodes and links, once every sub-lattice is written out.
MAX_DEPTH = 100

_FIELD = re.compile(rf"([^\s=]+)=({NAME})|\S+")
_SHORT = {"NODES": "N", "LINKS": "L", "WORD": "W", "START": "S", "END": "E", "SUBLAT": "S", "language": "l"}
_SHORT |= {"UTTERANCE": "U", "time": "t", "var": "v", "acoustic": "a"}
_REMEDY = "An SLF network has a line 'N=nodes L=links', then nodes as 'I=0 W=word' and links as 'J=0 S=0 E=1'."


class SlfLink(NamedTuple):
    source: int
    target: int
    word: str | None
    language: float
    fields: dict[str, str]


@dataclass
class SlfLattice:
    header: dict[str, str] = field(default_factory=dict)
    nodes: "dict[int, str | SlfLattice | None]" = field(default_factory=dict)
    links: list[SlfLink] = field(default_factory=list)
    times: dict[int, float] = field(default_factory=dict)  # by node, in seconds
    start: int = 0
    end: int = 0
    size: int = 0
    depth: int = 0


def parse_slf(text: str, path: Path | str) -> tuple[WordGraph, dict[str, int]]:
    """The graph, weighted by the links' `l=` fields alone, and the first line of each of its words."""
    main, lines = read_main(text, path)
    first, last = _expand(graph := WordGraph(), main)
    graph.add_arc(START, first)
    graph.add_arc(last, END)
    return graph, lines


def read_main(text: str, path: Path | str) -> tuple[SlfLattice, dict[str, int]]:
    """The main network as it is written, and the first line of each word."""
    lattice, main = SlfLattice(), None
    named: dict[str, SlfLattice] = {}
    lines: dict[str, int] = {}
    for number, line in enumerate(map(str.strip, [*text.split("\n"), "."]), 1):
        try:
            if line == "." and lattice.header:
                _finish(lattice)
                if "S" in lattice.header:
                    named[lattice.header["S"]] = lattice
                elif main is None:
                    main = lattice
                else:
                    raise UserError("holds several main networks", "Name all but the last with SUBLAT=.")
                lattice = SlfLattice()
            elif line not in ("", ".") and not line.startswith("#") and (word := _add_line(lattice, line, named)):
                lines.setdefault(word, number)
        except UserError as error:
            raise UserError(error.problem, error.remedy, path, None if line == "." else number) from None
    if main is None:
        raise UserError("holds sub-lattices but no main network", "End with a network that has no SUBLAT=.", path)
    return main, lines


def _add_line(lattice: SlfLattice, line: str, named: dict[str, SlfLattice]) -> str | None:
    """Take in a header line, a node or a link, and return its word."""
    fields = {_SHORT.get(name, name): unquote(value) for name, value in _FIELD.findall(line)}
    if "" in fields:
        raise UserError(f"'{line[:60]}' is not a list of name=value fields", _REMEDY)
    if "I" not in fields and "J" not in fields:
        lattice.header |= fields
        return None
    word = None if fields.get("W") == "!NULL" else fields.get("W")
    if "J" in fields:
        source, target = (_node(lattice, fields, name) for name in "SE")
        language = natural_log("l", fields.get("l"), lattice.header.get("base"))
        lattice.links.append(SlfLink(source, target, word, language, fields))
        return word
    if (node := _node(lattice, fields, "I")) in lattice.nodes:
        raise UserError(f"node {node} is defined twice", "Give each node a number of its own.")
    if "L" in fields and fields["L"] not in named:
        raise UserError(f"the sub-lattice '{fields['L']}' is not defined above", "Put it first, ended by a '.' line.")
    if re.fullmatch(r"([0-9]{1,18}(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]{1,2})?", fields.get("t", "")):
        lattice.times[node] = float(fields["t"]) * _time_unit(lattice.header)
    lattice.nodes[node] = named[fields["L"]] if "L" in fields else word
    return word


def _time_unit(header: dict[str, str]) -> float:
    """The seconds that `t=1` stands for."""
    try:
        seconds = float(header.get("tscale", "1"))
    except ValueError:
        seconds = math.nan
    if not 0 < seconds < math.inf:
        raise UserError(f"tscale={header['tscale']} is not a unit of time", "Give it in seconds, such as 0.01.")
    return seconds


def _integer(fields: dict[str, str], name: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", fields.get(name, "")):
        raise UserError(f"{name}= is missing or not a whole number", _REMEDY)
    return int(fields[name])


def _node(lattice: SlfLattice, fields: dict[str, str], name: str) -> int:
    node, count = _integer(fields, name), _integer(lattice.header, "N")
    if node >= count:
        raise UserError(f"{name}={node} is not among the N={count} nodes", "Number the nodes from 0, or correct N=.")
    return node


def natural_log(name: str, value: str | None, base: str | None) -> float:
    """A link's score. A base of 0 means plain probabilities."""
    if value is None:
        return 0.0
    try:
        score = float(value)
        if base is not None:
            score = score * math.log(float(base)) if float(base) else math.log(score) if score else -math.inf
    except ValueError:
        score = math.nan
    if not score < math.inf:
        raise UserError(f"{name}={value} is not a probability's logarithm to the base {base or 'e'}", "Correct it.")
    return score


def _finish(lattice: SlfLattice) -> None:
    """Check the counts and the limits, and find the two ends."""
    nodes, links = _integer(lattice.header, "N"), _integer(lattice.header, "L")
    inner = [node for node in lattice.nodes.values() if isinstance(node, SlfLattice)]
    lattice.size = nodes + links + sum(node.size for node in inner)
    lattice.depth = 1 + max((node.depth for node in inner), default=0)
    if lattice.size > MAX_SIZE or lattice.depth > MAX_DEPTH:
        problem = f"the network passes the limit of {MAX_SIZE:,} nodes and links, or of {MAX_DEPTH} nested sub-lattices"
        raise UserError(problem, "Use a smaller network, or a bigram.")
    if len(lattice.links) != links or len(lattice.nodes) not in (0, nodes):  # Listing the nodes is optional.
        problem = f"declares N={nodes} L={links} but holds {len(lattice.nodes)} nodes and {len(lattice.links)} links"
        raise UserError(problem, "Give the whole file, or correct the counts.")
    lattice.start = _terminal(lattice, "start", set(range(nodes)) - {link[1] for link in lattice.links})
    lattice.end = _terminal(lattice, "end", set(range(nodes)) - {link[0] for link in lattice.links})


def _terminal(lattice: SlfLattice, name: str, candidates: set[int]) -> int:
    if name in lattice.header:
        return _node(lattice, lattice.header, name)
    if len(candidates) != 1:
        remedy = f"Leave just one node that no link {'enters' if name == 'start' else 'leaves'}, or add {name}=NODE."
        raise UserError(f"a network needs one {name} node, and this has {some(sorted(candidates)) or 'none'}", remedy)
    return min(candidates)


def _expand(graph: WordGraph, lattice: SlfLattice) -> tuple[int, int]:
    """Add a copy of the lattice, and return its first and last node."""
    contents = map(lattice.nodes.get, range(int(lattice.header["N"])))
    ends = [_expand(graph, node) if isinstance(node, SlfLattice) else (graph.add_node(node),) * 2 for node in contents]
    for source, target, word, score, _ in lattice.links:
        if score == -math.inf:
            continue
        node = ends[target][0]
        if word is not None:
            node = graph.add_node(word)
            graph.add_arc(node, ends[target][0])
        graph.add_arc(ends[source][1], node, score)
    return ends[lattice.start][0], ends[lattice.end][1]
