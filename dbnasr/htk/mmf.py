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
from dbnasr.htk.mmf_tokens import LARGEST, Tokens, keyword
from dbnasr.io.htk_features import BASES
from dbnasr.io.htk_strings import NAME, unquote
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import read_lines

MAX_STATES, MAX_MIXTURES, MAX_STREAMS = 1000, 1024, 32


class Component(NamedTuple):
    mean: np.ndarray
    variance: np.ndarray  # [columns], or [columns, columns] if full


class State(NamedTuple):
    mixtures: list[list[tuple[float, Component]]]  # by stream: the components with their weights
    exponents: tuple[float, ...]  # by stream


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
    reader = _Reader()
    for path in paths:
        reader.read(path)
    if not reader.found.hmms:
        raise UserError(
            "defines no HMM", "Give the file of macros and then the file of definitions.", reader.tokens.path
        )
    return reader.found


def read_hmm_list(path: Path, defined: dict[str, Hmm]) -> dict[str, Hmm]:
    """The HMM of each logical name. A line is `logical physical`, or one name that is both."""
    physical: dict[str, str] = {}
    missing: dict[str, int] = {}
    for number, line in read_lines(path):
        names = [unquote(name) for name in re.findall(NAME, line)]
        if len(names) > 2:
            raise UserError("has more than two names on a line", "Write: logical physical", path, number)
        if physical.setdefault(names[0], names[-1]) != names[-1]:
            raise UserError(f"gives '{names[0]}' two HMMs", "Keep one of its lines.", path, number)
        if names[-1] not in defined:
            missing.setdefault(names[-1], number)
    if missing or not physical:
        problem = f"lists {len(missing)} HMM(s) that no MMF defines: {some(missing, 5)}" if missing else "is empty"
        remedy = "Give the list with which HERest or HVite loads these MMFs."
        raise UserError(problem, remedy, path, next(iter(missing.values()), None))
    return {name: defined[target] for name, target in physical.items()}


def format_mmf(hmms: HmmSet, binary: bool = False) -> bytes:
    """One file, with a macro for each state or matrix that several HMMs hold. The names must need no escapes."""
    put = partial(keyword, binary=binary)
    pieces = [b"~o\n", put("STREAMINFO", [len(hmms.widths), *hmms.widths]), put("VECSIZE", [sum(hmms.widths)])]
    pieces += [put("NULLD"), f"<{hmms.kind}>\n".encode()]
    for stream, floor in hmms.floors.items():
        pieces += [f'~v "varFloor{stream + 1}"\n'.encode(), put("VARIANCE", [len(floor)], [floor])]

    def written(part: State | np.ndarray) -> bytes:
        return b"".join(_state(part, put)) if isinstance(part, State) else put("TRANSP", [len(part)], list(part))

    parts: list[Any] = [part for hmm in hmms.hmms.values() for part in (*hmm.states, hmm.transitions)]
    uses, macros = Counter(map(id, parts)), dict[int, bytes]()
    for part in parts:
        if uses[id(part)] > 1 and id(part) not in macros:
            kind = "s" if isinstance(part, State) else "t"
            macros[id(part)] = f'~{kind} "{kind}{len(macros) + 1}"\n'.encode()
            pieces += [macros[id(part)], written(part)]
    for name, hmm in hmms.hmms.items():
        pieces += [f'~h "{name}"\n'.encode(), put("BEGINHMM"), put("NUMSTATES", [len(hmm.transitions)])]
        for number, state in enumerate(hmm.states, 2):
            pieces += [put("STATE", [number]), macros.get(id(state)) or written(state)]
        pieces += [macros.get(id(hmm.transitions)) or written(hmm.transitions), put("ENDHMM")]
    return b"".join(pieces)


def _state(state: State, put: Callable[..., bytes]) -> Iterator[bytes]:
    yield put("NUMMIXES", [len(mixture) for mixture in state.mixtures])
    if state.exponents != (1,):
        yield put("SWEIGHTS", [len(state.exponents)], [state.exponents])
    for stream, mixture in enumerate(state.mixtures, 1):
        if len(state.mixtures) > 1:
            yield put("STREAM", [stream])
        for index, (weight, (mean, variance)) in enumerate(mixture, 1):
            yield put("MIXTURE", [index], [[weight]]) + put("MEAN", [len(mean)], [mean])
            if variance.ndim == 1:
                yield put("VARIANCE", [len(mean)], [variance])
            else:
                yield put("INVCOVAR", [len(mean)], [row[at:] for at, row in enumerate(np.linalg.inv(variance))])


class _Reader:
    """A method for each rule of the HTK Book's "HMM Definition Language"."""

    def __init__(self) -> None:
        self.found = HmmSet()
        self.macros: dict[tuple[str, str], Any] = {}
        self.rules: dict[str, Callable[[], Any]] = {
            "~s": self.state,
            "~m": self.component,
            "~u": lambda: self.vector("<MEAN>"),
            "~v": lambda: self.vector("<VARIANCE>", least=1e-30),
            "~w": lambda: self.vector("<SWEIGHTS>", least=1e-6),
            "~i": self.covariance,
            "~t": self.transitions,
        }

    def read(self, path: Path) -> None:
        self.tokens = Tokens(path)
        while kind := self.tokens.next:
            if self.tokens.accept("~o"):
                self.options()
            elif kind == "<BEGINHMM>":
                self.hmm(path.name)
            elif self.tokens.accept("~h"):
                self.hmm(self.tokens.name())
            elif kind in self.rules and self.tokens.accept(kind):
                name = self.tokens.name()
                self.macros[kind, name] = self.rules[kind]()
                if kind == "~v" and (floor := re.fullmatch(r"varFloor([0-9]{1,2})", name)):
                    self.found.floors[int(floor[1]) - 1] = self.macros[kind, name]
            else:
                raise self.tokens.unexpected("a macro such as ~o or ~h")

    def options(self) -> None:
        widths = self.found.widths
        while True:
            if self.tokens.accept("<HMMSETID>"):
                self.tokens.name()
            elif self.tokens.accept("<STREAMINFO>"):
                widths = [self.tokens.count(MAX_COLUMNS) for _ in range(self.tokens.count(MAX_STREAMS))]
            elif self.tokens.accept("<VECSIZE>"):
                size = self.tokens.count(MAX_COLUMNS)
                if sum(widths := widths or [size]) != size:
                    raise self.tokens.error(f"<VECSIZE> is {size}, and the streams have {sum(widths)} columns")
            elif self.tokens.next[1:-1].split("_")[0] in BASES:
                self.found.kind = re.sub("_[CK]", "", self.tokens.next[1:-1])
                self.tokens.skip()
            elif not any(map(self.tokens.accept, ["<NULLD>", "<DIAGC>", "<FULLC>"])):
                break
        if self.found.widths not in ([], widths):
            raise self.tokens.error("the streams' sizes differ from those given earlier")
        self.found.widths = widths

    def hmm(self, name: str) -> None:
        line = self.tokens.line
        if name in self.found.hmms:
            raise self.tokens.error(f"'{name}' is defined twice", "Keep one definition.")
        self.tokens.expect("<BEGINHMM>")
        self.options()
        self.tokens.expect("<NUMSTATES>")
        size, states = self.tokens.count(MAX_STATES + 2, least=3), {}
        while self.tokens.accept("<STATE>"):
            number = self.tokens.count(size - 1, least=2)
            states[number] = self.shared("~s")
        transitions = self.shared("~t")
        if len(states) != size - 2 or len(transitions) != size:
            raise self.tokens.error(f"the states or the transitions of '{name}' do not fit its <NUMSTATES> {size}")
        self.tokens.expect("<ENDHMM>")
        self.found.hmms[name] = Hmm([states[number] for number in sorted(states)], transitions, self.tokens.path, line)

    def state(self) -> State:
        if not (widths := self.found.widths):
            raise self.tokens.error(
                "no <VECSIZE> comes before the first state", "Give the file with the ~o macro first."
            )
        sizes = (
            [self.tokens.count(MAX_MIXTURES) for _ in widths] if self.tokens.accept("<NUMMIXES>") else [1] * len(widths)
        )
        exponents = self.shared("~w") if self.tokens.next in ("<SWEIGHTS>", "~w") else np.ones(len(widths))
        mixtures = {}
        for _ in widths:
            stream = self.tokens.count(len(widths)) - 1 if self.tokens.accept("<STREAM>") else 0
            mixtures[stream] = self.mixture(sizes[stream], widths[stream])
        if not len(mixtures) == len(exponents) == len(widths):
            raise self.tokens.error(f"this state does not have the {len(widths)} streams of <STREAMINFO>")
        return State([mixtures[stream] for stream in sorted(mixtures)], tuple(exponents.tolist()))

    def mixture(self, size: int, width: int) -> list[tuple[float, Component]]:
        """HTK leaves out the components whose weight has fallen to nothing."""
        components = {} if self.tokens.next == "<MIXTURE>" else {1: (1.0, self.shared("~m"))}
        while self.tokens.accept("<MIXTURE>"):
            number = self.tokens.count(size)
            components[number] = float(self.tokens.numbers(1, least=0)[0]), self.shared("~m")
        if abs((total := sum(weight for weight, _ in components.values())) - 1) > 0.01:
            raise self.tokens.error(f"the weights of the mixture above sum to {total:.4g}, not to 1")
        if any(len(array) != width for _, component in components.values() for array in component):
            raise self.tokens.error(f"a mean or a variance above does not have the stream's {width} columns")
        return list(components.values())

    def component(self) -> Component:
        if self.tokens.accept("<RCLASS>"):
            self.tokens.skip_number("i2")
        component = Component(
            self.shared("~u"), self.shared("~i" if self.tokens.next in ("~i", "<INVCOVAR>") else "~v")
        )
        if self.tokens.accept("<GCONST>"):
            self.tokens.skip_number("f4")
        return component

    def covariance(self) -> np.ndarray:
        self.tokens.expect("<INVCOVAR>")
        size = self.tokens.count(MAX_COLUMNS)
        values, precision = self.tokens.numbers(size * (size + 1) // 2), np.zeros((size, size))
        precision[np.triu_indices(size)] = precision.T[np.triu_indices(size)] = values
        spectrum = np.linalg.eigvalsh(precision)
        if spectrum[0] <= max(1e-30, 1e-14 * spectrum[-1]):
            raise self.tokens.error("the <INVCOVAR> above is not positive definite")
        return np.linalg.inv(precision)

    def transitions(self) -> np.ndarray:
        self.tokens.expect("<TRANSP>")
        size = self.tokens.count(MAX_STATES + 2)
        return self.tokens.numbers(size * size, least=0).reshape(size, size)

    def vector(self, keyword: str, least: float = -LARGEST) -> np.ndarray:
        self.tokens.expect(keyword)
        return self.tokens.numbers(self.tokens.count(MAX_COLUMNS), least)

    def shared(self, kind: str) -> Any:
        """A part that is written out here, or that a macro of this kind stands for."""
        if not self.tokens.accept(kind):
            return self.rules[kind]()
        if (key := (kind, unquote(self.tokens.next))) not in self.macros:
            raise self.tokens.error(
                f"{kind} {self.tokens.next[:80]} is not defined", "Give the file that defines it first."
            )
        self.tokens.skip()
        return self.macros[key]
