"""HTK's definitions of HMMs (MMFs), as far as they describe mixtures of Gaussians, and its lists of HMMs.

What a macro ties is one object, which all its users hold.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from dbnasr.features.extractors.external import MAX_COLUMNS
from dbnasr.htk.mmf_tokens import LARGEST, MmfTokens, keyword
from dbnasr.io.htk_features import BASES
from dbnasr.io.htk_strings import NAME, unquote
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import read_lines

MAX_STATES = 1000
MAX_MIXTURES = 1024
MAX_STREAMS = 32

_MIN_VARIANCE = 1e-30
_MIN_STREAM_WEIGHT = 1e-6
_MIN_PRECISION = 1e-30
_MIN_EIGENVALUE_RATIO = 1e-14  # of a precision matrix's smallest to its largest
_WEIGHT_TOLERANCE = 0.01  # by which a mixture's weights may miss 1


class Component(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray  # [columns], or [columns, columns] if full


Mixture = list[tuple[float, Component]]  # the components with their weights


class State(NamedTuple):
    mixtures: list[Mixture]  # by stream
    exponents: tuple[float, ...]  # the stream weights


class Hmm(NamedTuple):
    states: list[State]  # the emitting ones
    transitions: np.ndarray  # [states + 2, states + 2]
    path: Path | None = None
    line: int | None = None


@dataclass
class HmmSet:
    kind: str = "USER"
    widths: list[int] = field(default_factory=list)  # by stream
    hmms: dict[str, Hmm] = field(default_factory=dict)
    floors: dict[int, np.ndarray] = field(default_factory=dict)  # of the variances, by stream from 0


def read_mmf(paths: Iterable[Path]) -> HmmSet:
    """Read files in order, as a series of HTK's -H options does."""
    reader = _MmfReader()
    for path in paths:
        reader.read(path)
    if not reader.hmm_set.hmms:
        remedy = "Give the file of macros and then the file of definitions."
        raise UserError("defines no HMM", remedy, reader.tokens.path)
    return reader.hmm_set


def read_hmm_list(path: Path, defined: dict[str, Hmm]) -> dict[str, Hmm]:
    """The HMM of each logical name. A line is `logical physical`, or one name that is both."""
    physical_names: dict[str, str] = {}
    undefined: dict[str, int] = {}  # with the first line of each
    for number, line in read_lines(path):
        names = [unquote(name) for name in re.findall(NAME, line)]
        if len(names) > 2:
            raise UserError("has more than two names on a line", "Write: logical physical", path, number)
        logical = names[0]
        physical = names[-1]
        if physical_names.setdefault(logical, physical) != physical:
            raise UserError(f"gives '{logical}' two HMMs", "Keep one of its lines.", path, number)
        if physical not in defined:
            undefined.setdefault(physical, number)
    remedy = "Give the list with which HERest or HVite loads these MMFs."
    if undefined:
        problem = f"lists {len(undefined)} HMM(s) that no MMF defines: {some(undefined, 5)}"
        raise UserError(problem, remedy, path, min(undefined.values()))
    if not physical_names:
        raise UserError("is empty", remedy, path)
    return {logical: defined[physical] for logical, physical in physical_names.items()}


def format_mmf(hmms: HmmSet, binary: bool = False) -> bytes:
    """One file, with a macro for each state or matrix that several HMMs hold. The names must need no escapes."""
    encode = partial(keyword, binary=binary)
    pieces = [
        b"~o\n",
        encode("STREAMINFO", [len(hmms.widths), *hmms.widths]),
        encode("VECSIZE", [sum(hmms.widths)]),
        encode("NULLD"),
        f"<{hmms.kind}>\n".encode(),
    ]
    for stream, floor in hmms.floors.items():
        pieces.append(f'~v "varFloor{stream + 1}"\n'.encode())
        pieces.append(encode("VARIANCE", [len(floor)], [floor]))

    def definition(part: State | np.ndarray) -> bytes:
        if isinstance(part, State):
            return b"".join(_state_pieces(part, encode))
        return encode("TRANSP", [len(part)], list(part))

    parts: list[Any] = [part for hmm in hmms.hmms.values() for part in (*hmm.states, hmm.transitions)]
    use_counts = Counter(map(id, parts))
    macros: dict[int, bytes] = {}  # by the part's identity
    for part in parts:
        if use_counts[id(part)] > 1 and id(part) not in macros:
            kind = "s" if isinstance(part, State) else "t"
            macros[id(part)] = f'~{kind} "{kind}{len(macros) + 1}"\n'.encode()
            pieces.append(macros[id(part)] + definition(part))

    for name, hmm in hmms.hmms.items():
        pieces.append(f'~h "{name}"\n'.encode())
        pieces.append(encode("BEGINHMM"))
        pieces.append(encode("NUMSTATES", [len(hmm.transitions)]))
        for number, state in enumerate(hmm.states, 2):
            pieces.append(encode("STATE", [number]))
            pieces.append(macros.get(id(state)) or definition(state))
        pieces.append(macros.get(id(hmm.transitions)) or definition(hmm.transitions))
        pieces.append(encode("ENDHMM"))
    return b"".join(pieces)


def _state_pieces(state: State, encode: Callable[..., bytes]) -> Iterator[bytes]:
    yield encode("NUMMIXES", [len(mixture) for mixture in state.mixtures])
    if state.exponents != (1,):
        yield encode("SWEIGHTS", [len(state.exponents)], [state.exponents])
    for stream, mixture in enumerate(state.mixtures, 1):
        if len(state.mixtures) > 1:
            yield encode("STREAM", [stream])
        for index, (weight, (mean, variance)) in enumerate(mixture, 1):
            yield encode("MIXTURE", [index], [[weight]])
            yield encode("MEAN", [len(mean)], [mean])
            if variance.ndim == 1:
                yield encode("VARIANCE", [len(mean)], [variance])
            else:
                upper_triangle = [row[column:] for column, row in enumerate(np.linalg.inv(variance))]
                yield encode("INVCOVAR", [len(mean)], upper_triangle)


class _MmfReader:
    """A method for each rule of the HTK Book's "HMM Definition Language"."""

    def __init__(self) -> None:
        self.hmm_set = HmmSet()
        self.macros: dict[tuple[str, str], Any] = {}
        self.rules: dict[str, Callable[[], Any]] = {
            "~s": self.state,
            "~m": self.component,
            "~u": lambda: self.vector("<MEAN>"),
            "~v": lambda: self.vector("<VARIANCE>", minimum=_MIN_VARIANCE),
            "~w": lambda: self.vector("<SWEIGHTS>", minimum=_MIN_STREAM_WEIGHT),
            "~i": self.covariance,
            "~t": self.transitions,
        }

    def read(self, path: Path) -> None:
        self.tokens = MmfTokens(path)
        while self.tokens.next:
            if self.tokens.accept("~o"):
                self.options()
            elif self.tokens.next == "<BEGINHMM>":
                self.hmm(path.name)
            elif self.tokens.accept("~h"):
                self.hmm(self.tokens.name())
            elif self.tokens.next in self.rules:
                self.macro()
            else:
                raise self.tokens.unexpected("a macro such as ~o or ~h")

    def macro(self) -> None:
        kind = self.tokens.next
        self.tokens.skip()
        name = self.tokens.name()
        self.macros[kind, name] = self.rules[kind]()
        floor = re.fullmatch(r"varFloor([0-9]{1,2})", name)
        if kind == "~v" and floor:
            stream = int(floor[1]) - 1
            self.hmm_set.floors[stream] = self.macros[kind, name]

    def options(self) -> None:
        widths = self.hmm_set.widths
        while True:
            if self.tokens.accept("<HMMSETID>"):
                self.tokens.name()
            elif self.tokens.accept("<STREAMINFO>"):
                stream_count = self.tokens.count(MAX_STREAMS)
                widths = [self.tokens.count(MAX_COLUMNS) for _ in range(stream_count)]
            elif self.tokens.accept("<VECSIZE>"):
                size = self.tokens.count(MAX_COLUMNS)
                widths = widths or [size]
                if sum(widths) != size:
                    raise self.tokens.error(f"<VECSIZE> is {size}, and the streams have {sum(widths)} columns")
            elif self.tokens.next[1:-1].split("_")[0] in BASES:
                self.hmm_set.kind = re.sub("_[CK]", "", self.tokens.next[1:-1])
                self.tokens.skip()
            elif not any(map(self.tokens.accept, ["<NULLD>", "<DIAGC>", "<FULLC>"])):
                break
        if self.hmm_set.widths not in ([], widths):
            raise self.tokens.error("the streams' sizes differ from those given earlier")
        self.hmm_set.widths = widths

    def hmm(self, name: str) -> None:
        line = self.tokens.line
        if name in self.hmm_set.hmms:
            raise self.tokens.error(f"'{name}' is defined twice", "Keep one definition.")
        self.tokens.expect("<BEGINHMM>")
        self.options()
        self.tokens.expect("<NUMSTATES>")
        size = self.tokens.count(MAX_STATES + 2, minimum=3)  # with the non-emitting entry and exit
        states = {}
        while self.tokens.accept("<STATE>"):
            number = self.tokens.count(size - 1, minimum=2)
            states[number] = self.shared("~s")
        transitions = self.shared("~t")
        if len(states) != size - 2 or len(transitions) != size:
            raise self.tokens.error(f"the states or the transitions of '{name}' do not fit its <NUMSTATES> {size}")
        self.tokens.expect("<ENDHMM>")
        ordered_states = [states[number] for number in sorted(states)]
        self.hmm_set.hmms[name] = Hmm(ordered_states, transitions, self.tokens.path, line)

    def state(self) -> State:
        widths = self.hmm_set.widths
        if not widths:
            problem = "no <VECSIZE> comes before the first state"
            raise self.tokens.error(problem, "Give the file with the ~o macro first.")
        sizes = [1] * len(widths)
        if self.tokens.accept("<NUMMIXES>"):
            sizes = [self.tokens.count(MAX_MIXTURES) for _ in widths]
        exponents = self.shared("~w") if self.tokens.next in ("<SWEIGHTS>", "~w") else np.ones(len(widths))
        mixtures = {}
        for _ in widths:
            stream = self.tokens.count(len(widths)) - 1 if self.tokens.accept("<STREAM>") else 0
            mixtures[stream] = self.mixture(sizes[stream], widths[stream])
        if len(mixtures) != len(widths) or len(exponents) != len(widths):
            raise self.tokens.error(f"this state does not have the {len(widths)} streams of <STREAMINFO>")
        return State([mixtures[stream] for stream in sorted(mixtures)], tuple(exponents.tolist()))

    def mixture(self, size: int, width: int) -> Mixture:
        """There may be fewer than `size` components: HTK leaves out those whose weight has fallen to nothing."""
        components = {}
        if self.tokens.next != "<MIXTURE>":
            components[1] = (1.0, self.shared("~m"))
        while self.tokens.accept("<MIXTURE>"):
            number = self.tokens.count(size)
            weight = float(self.tokens.numbers(1, minimum=0)[0])
            components[number] = (weight, self.shared("~m"))
        mixture = list(components.values())
        total = sum(weight for weight, _ in mixture)
        if abs(total - 1) > _WEIGHT_TOLERANCE:
            raise self.tokens.error(f"the weights of the mixture above sum to {total:.4g}, not to 1")
        for _, component in mixture:
            if len(component.mean) != width or len(component.variance) != width:
                raise self.tokens.error(f"a mean or a variance above does not have the stream's {width} columns")
        return mixture

    def component(self) -> Component:
        if self.tokens.accept("<RCLASS>"):
            self.tokens.skip_number("i2")
        mean = self.shared("~u")
        is_full = self.tokens.next in ("~i", "<INVCOVAR>")
        variance = self.shared("~i" if is_full else "~v")
        if self.tokens.accept("<GCONST>"):
            self.tokens.skip_number("f4")
        return Component(mean, variance)

    def covariance(self) -> np.ndarray:
        """The file holds the upper triangle of its inverse."""
        self.tokens.expect("<INVCOVAR>")
        size = self.tokens.count(MAX_COLUMNS)
        values = self.tokens.numbers(size * (size + 1) // 2)
        rows, columns = np.triu_indices(size)
        precision = np.zeros((size, size))
        precision[rows, columns] = values
        precision[columns, rows] = values
        eigenvalues = np.linalg.eigvalsh(precision)
        if eigenvalues[0] <= max(_MIN_PRECISION, _MIN_EIGENVALUE_RATIO * eigenvalues[-1]):
            raise self.tokens.error("the <INVCOVAR> above is not positive definite")
        return np.linalg.inv(precision)

    def transitions(self) -> np.ndarray:
        self.tokens.expect("<TRANSP>")
        size = self.tokens.count(MAX_STATES + 2)
        return self.tokens.numbers(size * size, minimum=0).reshape(size, size)

    def vector(self, keyword: str, minimum: float = -LARGEST) -> np.ndarray:
        self.tokens.expect(keyword)
        return self.tokens.numbers(self.tokens.count(MAX_COLUMNS), minimum)

    def shared(self, kind: str) -> Any:
        """A part that is written out here, or that a macro of this kind stands for."""
        if not self.tokens.accept(kind):
            return self.rules[kind]()
        key = (kind, unquote(self.tokens.next))
        if key not in self.macros:
            problem = f"{kind} {self.tokens.next[:80]} is not defined"
            raise self.tokens.error(problem, "Give the file that defines it first.")
        self.tokens.skip()
        return self.macros[key]
