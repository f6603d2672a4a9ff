"""HParse's grammar notation: `$digit = one | two; ( [ dial ] < $digit > { please } )`."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple, NoReturn

from dbnasr.lm.word_graph import END, START, WordGraph
from dbnasr.support.errors import UserError, suggest

MAX_TERMS = 500_000  # Words and brackets, once every variable is written out.
MAX_DEPTH = 100

_CLOSERS = {"(": ")", "[": "]", "{": "}", "<": ">"}
_OPTIONAL = ("[", "{")
_REPEATED = ("<", "{")
_NAME = r"(?:\\\S|(?!/\*)[^\s(){}\[\]<>|=$;\\])++"
_REMEDY = "An HParse grammar reads like: $digit = one | two; ( [ dial ] < $digit > )"


class _HParseToken(NamedTuple):
    kind: str  # "word", "variable", "end", or the symbol itself.
    text: str
    line: int


@dataclass
class _HParseTerm:
    """A word, or alternative sequences of terms inside a bracket."""

    kind: str  # "word", or the opening bracket.
    word: str
    choices: "list[list[_HParseTerm]]"
    size: int = 1
    depth: int = 0


def parse_hparse(text: str, path: Path | str) -> tuple[WordGraph, dict[str, int]]:
    """The graph, which may have cycles of null nodes, and the first line of each of its words."""
    parser = _HParseParser(text, path)
    graph = WordGraph()
    _expand(graph, parser.grammar(), START, END)
    used = set(graph.words)
    return graph, {word: line for word, line in parser.lines.items() if word in used}


def _tokens(text: str) -> Iterator[_HParseToken]:
    # `<s>` is a loop over the word s, unless `</s>` shows that the file means sentence markers.
    markers = "</?s>|" if "</s>" in text else ""
    pattern = rf"(?P<skip>\s+|/\*.*?\*/)|(?P<variable>\${_NAME})|(?P<word>{markers}{_NAME})|<<|/\*|."
    line = 1
    for match in re.finditer(pattern, text, re.DOTALL):
        if match.lastgroup == "skip":
            line += match[0].count("\n")
        else:
            yield _HParseToken(match.lastgroup or match[0], re.sub(r"\\(.)", r"\1", match[0]), line)
    yield _HParseToken("end", "", text.rstrip().count("\n") + 1)


class _HParseParser:
    """Recursive descent. A variable's term is shared by its uses, so its size is known before it is written out."""

    def __init__(self, text: str, path: Path | str) -> None:
        self.path = path
        self.tokens = _tokens(text)
        self.token = next(self.tokens)
        self.variables: dict[str, _HParseTerm] = {}
        self.lines: dict[str, int] = {}  # where each word first occurs

    def grammar(self) -> _HParseTerm:
        while self.token.kind == "variable":
            if self.token.text in self.variables:
                self._fail(f"{self.token.text} is defined already", "End with the sentence in round brackets.")
            name = self._take("variable").text
            self._take("=")
            self.variables[name] = self._choices("(", 0)
            self._take(";")
        sentence = self._choices("(", 0)
        if self.token.kind == ";":
            self._take(";")
        if self.token.kind != "end":
            self._unexpected("the end of the file")
        return sentence

    def _choices(self, bracket: str, depth: int) -> _HParseTerm:
        group = _HParseTerm(bracket, "", [[]])
        while True:
            term = self._term(depth)
            group.choices[-1].append(term)
            group.size += term.size
            group.depth = max(group.depth, term.depth + 1)
            self._check_limits(group.size, group.depth)
            if self.token.kind == "|":
                self._take("|")
                group.choices.append([])
            elif self.token.kind not in ("word", "variable", "<<", *_CLOSERS):
                return group

    def _term(self, depth: int) -> _HParseTerm:
        kind, text, line = self.token
        self._check_limits(0, depth)
        if kind == "word":
            self.lines.setdefault(text, line)
            return _HParseTerm(kind, self._take(kind).text, [])
        if kind == "variable":
            if text not in self.variables:
                remedy = f"Define it first, and end each definition with ';'. {suggest(text, self.variables)}"
                self._fail(f"{text} is not defined above this line", remedy)
            return self.variables[self._take(kind).text]
        if kind == "<<":
            self._fail("context-dependent loops, << >>, are not supported", "Use a plain loop, < >.")
        if kind not in _CLOSERS:
            self._unexpected("a word, a $variable or an opening bracket")
        self._take(kind)
        group = self._choices(kind, depth + 1)
        self._take(_CLOSERS[kind], f" to close the '{kind}' of line {line}")
        return group

    def _take(self, kind: str, purpose: str = "") -> _HParseToken:
        if self.token.kind != kind:
            self._unexpected(f"'{kind}'{purpose}")
        taken = self.token
        self.token = next(self.tokens)
        return taken

    def _check_limits(self, size: int, depth: int) -> None:
        if size > MAX_TERMS:
            self._fail(f"the grammar expands past the limit of {MAX_TERMS:,} words", "Use a loop or a bigram.")
        if depth > MAX_DEPTH:
            self._fail(f"brackets and variables nest past the limit of {MAX_DEPTH}", "Flatten the grammar.")

    def _unexpected(self, expected: str) -> NoReturn:
        names = {"end": "the end of the file", "/*": "a comment that is never closed"}
        actual = names.get(self.token.kind, repr(self.token.text[:40]))
        self._fail(f"expected {expected}, but found {actual}", _REMEDY)

    def _fail(self, problem: str, remedy: str) -> NoReturn:
        raise UserError(problem, remedy, self.path, self.token.line)


def _expand(graph: WordGraph, term: _HParseTerm, source: int, target: int) -> None:
    """Add the term's paths. None leads back into `source` or on from `target`, so other terms can share the two."""
    if term.kind == "word":
        node = graph.add_node(term.word)
        graph.add_arc(source, node)
        graph.add_arc(node, target)
        return
    if term.kind in _OPTIONAL:
        graph.add_arc(source, target)
    if term.kind in _REPEATED:
        loop_start = graph.add_node()
        loop_end = graph.add_node()
        graph.add_arc(source, loop_start)
        graph.add_arc(loop_end, loop_start)
        graph.add_arc(loop_end, target)
        source = loop_start
        target = loop_end
    for sequence in term.choices:
        joints = [source, *(graph.add_node() for _ in sequence[1:]), target]
        for position, part in enumerate(sequence):
            _expand(graph, part, joints[position], joints[position + 1])
