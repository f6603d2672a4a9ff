"""Back-off language models in ARPA form, as HLStats, SRILM and KenLM write them."""

import gzip
import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NoReturn

import numpy as np

from dbnasr.io.htk_strings import unquote
from dbnasr.kernels.arpa_lines import MAX_SCORE, NEVER, read_entries, spellings
from dbnasr.lm.arpa_copy import load_copy, save_copy, source_stamp
from dbnasr.lm.ngram import BOS, EOS, MARKERS, Ngram, Section, build_ngram
from dbnasr.support.atomic import atomic_file
from dbnasr.support.blocks import read_blocks
from dbnasr.support.errors import UserError
from dbnasr.support.output_kinds import Kind

log = logging.getLogger(__name__)

MAX_BYTES = 1 << 34
MAX_ORDER = 20
_LINES = 1 << 16  # written at a time
_LN_10 = math.log(10)
_COUNT = re.compile(rb"ngram\s+(\d{1,3})\s*=\s*(\d{1,18})")
_SECTION = re.compile(rb"\\([1-9]\d{0,2})-grams:")
_REMEDY = "Give a whole ARPA file, such as dbnasr train-lm writes."


def read_arpa(path: Path | str) -> Ngram:
    """A model of any order, from its binary copy if that is up to date."""
    path = Path(path)
    stamp = source_stamp(path)
    model = load_copy(path, stamp)
    if model is None:
        model = build_ngram(*_Parser(path).parse(), path)
        save_copy(path, stamp, model)
    for marker, name, effect in (BOS, "start", "first words get their unigrams"), (EOS, "end", "any word may be last"):
        if marker not in model.numbers:
            known = ", ".join(spelling for spelling in MARKERS if MARKERS[spelling] == marker)
            log.warning("%s has no sentence %s, so %s. Spell it as one of: %s", path, name, effect, known)
    return model


def write_arpa(path: Path | str, vocabulary: Sequence[str], sections: Sequence[Section]) -> None:
    """Write the n-grams in the order that they have, with tabs as KenLM wants them; gzipped if the name ends in .gz."""
    with atomic_file(path, Kind.LANGUAGE_MODEL) as file:
        zipped = Path(path).suffix.lower() == ".gz"
        with gzip.GzipFile("", "wb", 4, file, mtime=0) if zipped else nullcontext(file) as stream:
            for piece in _pieces(np.array(vocabulary, object), sections):
                stream.write(piece.encode())


def _pieces(vocabulary: np.ndarray, sections: Sequence[Section]) -> Iterator[str]:
    yield "\\data\\\n" + "".join(f"ngram {order}={len(part.words)}\n" for order, part in enumerate(sections, 1))
    for order, section in enumerate(sections, 1):
        yield f"\n\\{order}-grams:\n"
        for start in range(0, len(section.words), _LINES):
            words, *logs = (array[start : start + _LINES] for array in section)
            scores, backoffs = np.maximum(np.array(logs) / _LN_10, NEVER).tolist()
            entries = zip(scores, map(" ".join, vocabulary[words].tolist()), backoffs, strict=True)
            yield "".join(
                f"{score:.6f}\t{text}\t{backoff:.6f}\n" if backoff else f"{score:.6f}\t{text}\n"
                for score, text, backoff in entries
            )
    yield "\n\\end\\\n"


class _Parser:
    """The kernel reads the ordinary lines of 2-grams and above. All other lines, the faulty ones too, are read here."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.line = 0  # The number of the last line read.
        self.begun = self.ended = False
        self.declared: dict[int, int] = {}
        self.order = 0  # That of the section being read; 0 in the header.
        self.vocabulary: dict[str, int] = {}
        self.spellings: dict[bytes, int] = {}  # Each 1-gram as the file writes it.
        self.table = spellings({})
        self.parts: list[list[Section]] = []  # For each order.
        self.rows: list[tuple[list[int], float, float]] = []  # Entries read here, and not yet in `parts`.

    def parse(self) -> tuple[list[str], list[Section]]:
        for block in read_blocks(self.path, MAX_BYTES):
            self._read_block(block.encode())
        if not self.begun:
            raise UserError("has no '\\data\\' line, so it is not an ARPA language model", _REMEDY, self.path)
        if not self.ended:
            self._refuse_as_cut()
        self._open_sections(max([self.order, *(order for order, count in self.declared.items() if count)]))
        for order, parts in enumerate(self.parts, 1):
            if (found := sum(len(part.words) for part in parts)) != self.declared.get(order, 0):
                problem = f"declares {self.declared.get(order, 0)} {order}-grams but holds {found}"
                raise UserError(problem, f"If you edited it, write 'ngram {order}={found}' in its header.", self.path)
        if not self.vocabulary:
            raise UserError("holds no 1-grams", _REMEDY, self.path)
        sections = []
        while self.parts:
            sections.append(Section(*map(np.concatenate, zip(*self.parts.pop(0), strict=True))))
        return list(self.vocabulary), sections

    def _read_block(self, block: bytes) -> None:
        whole = block.endswith(b"\n")
        block += b"" if whole else b"\n"
        text, position, lines = np.frombuffer(block, np.uint8), 0, block.count(b"\n")
        words, logs = np.empty((lines, 0), np.int32), np.empty((lines, 2))
        while position < len(block) and not self.ended:
            if self.order > 1:
                words = words if words.shape[1] == self.order else np.empty((lines, self.order), np.int32)
                stop, count = read_entries(text, position, self.table, words, logs)
                self.line += block.count(b"\n", position, stop)
                self._keep(words[:count], logs[:count])
                if (position := stop) == len(block):
                    break
            stop = block.index(b"\n", position) + 1
            self.line += 1
            try:
                self._read_line(block[position:stop].strip())
            except UserError:
                if stop == len(block) and not whole:
                    self._refuse_as_cut()
                raise
            position = stop

    def _read_line(self, line: bytes) -> None:
        if not line or not self.begun:  # Whatever comes before \data\ is comment.
            self.begun |= line == b"\\data\\"
        elif line == b"\\end\\":
            self.ended = True
        elif section := _SECTION.fullmatch(line):
            order = int(section[1])
            skipped = [lower for lower in range(self.order + 1, order) if self.declared.get(lower)]
            if order < self.order or skipped:
                place = f"before the {skipped[0]}-grams" if skipped else f"after the {self.order}-grams"
                remedy = "Put the sections in rising order. Within a section the lines may have any order."
                self._refuse(f"is unsorted or lacks a section: the {order}-grams come {place}", remedy)
            self._open_sections(order)
        elif self.order:
            self._read_entry(line)
        elif count := _COUNT.fullmatch(line):
            self.declared[int(count[1])] = int(count[2])
        else:
            self._refuse(f"expected 'ngram 1=COUNT' or '\\1-grams:', not '{line.decode()[:60]}'")

    def _open_sections(self, order: int) -> None:
        if order > MAX_ORDER:
            self._refuse(f"has {order}-grams, past the limit of {MAX_ORDER}", "Use a model of a lower order.")
        self._keep_rows()
        if self.order <= 1:
            self.table = spellings(self.spellings)
        while self.order < order:
            self.order += 1
            self.parts.append([_section(np.empty((0, self.order), np.int32), np.empty((0, 2)))])

    def _read_entry(self, line: bytes) -> None:
        fields = line.split()
        names, rest = fields[1 : self.order + 1], fields[self.order + 1 :]
        try:
            score, backoff = float(fields[0]), float(rest[0]) if rest else 0.0
            if len(names) < self.order or len(rest) > 1 or not (score <= MAX_SCORE and backoff < -NEVER):
                raise ValueError
        except ValueError:
            form = f"Write a log10 probability (at most 0), {self.order} word(s) and an optional back-off weight."
            self._refuse(
                f"'{line.decode()[:60]}' is not a {self.order}-gram", form + " Each order has its own section."
            )
        if self.order == 1:
            self.spellings[names[0]] = self.vocabulary.setdefault(_word(names[0].decode()), len(self.vocabulary))
        elif strange := [name for name in names if name not in self.spellings]:
            self._refuse(f"the word '{strange[0].decode()[:60]}' is not among the 1-grams")
        self.rows.append(([self.spellings[name] for name in names], score, backoff))

    def _keep(self, words: np.ndarray, logs: np.ndarray) -> None:
        if len(words):
            self._keep_rows()
            self.parts[-1].append(_section(words.copy(), logs))

    def _keep_rows(self) -> None:
        if self.rows:
            words, logs = np.array([row[0] for row in self.rows], np.int32), np.array([row[1:] for row in self.rows])
            self.parts[-1].append(_section(words, logs))
            self.rows.clear()

    def _refuse_as_cut(self) -> NoReturn:
        place = f"among the {self.order}-grams" if self.order else "in the header"
        self._refuse(f"is cut short: it stops {place}, with no '\\end\\' line")

    def _refuse(self, problem: str, remedy: str = _REMEDY) -> NoReturn:
        raise UserError(problem, remedy, self.path, self.line) from None


def _word(spelling: str) -> str:
    """HLStats escapes a leading quote and the bytes of accented letters; other tools' backslashes are letters."""
    word = unquote(spelling) if re.search(r"""^\\['"]|\\[23][0-7]{2}""", spelling) else spelling
    return MARKERS.get(word, word)


def _section(words: np.ndarray, logs: np.ndarray) -> Section:
    """From the file's log10 probabilities and back-off weights, [n-grams, 2]."""
    scores, backoffs = np.where(logs > NEVER, np.maximum(logs, NEVER) * _LN_10, -np.inf).T
    return Section(words, scores.astype(np.float32), backoffs.astype(np.float32))
