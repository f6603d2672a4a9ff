"""Back-off language models in ARPA form, as HLStats, SRILM and KenLM write them."""

import gzip
import logging
import math
import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import NamedTuple, NoReturn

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
_LINES_PER_WRITE = 1 << 16  # written at a time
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
        vocabulary, sections = _ArpaParser(path).parse()
        model = build_ngram(vocabulary, sections, path)
        save_copy(path, stamp, model)
    if BOS not in model.numbers:
        _warn_of_missing_marker(path, BOS, "start", "first words get their unigrams")
    if EOS not in model.numbers:
        _warn_of_missing_marker(path, EOS, "end", "any word may be last")
    return model


def _warn_of_missing_marker(path: Path, marker: str, name: str, effect: str) -> None:
    known = ", ".join(spelling for spelling in MARKERS if MARKERS[spelling] == marker)
    log.warning("%s has no sentence %s, so %s. Spell it as one of: %s", path, name, effect, known)


def write_arpa(path: Path | str, vocabulary: Sequence[str], sections: Sequence[Section]) -> None:
    """Write the n-grams in the order that they have, with tabs as KenLM wants them; gzipped if the name ends in .gz."""
    is_zipped = Path(path).suffix.lower() == ".gz"
    with atomic_file(path, Kind.LANGUAGE_MODEL) as file:
        target = gzip.GzipFile("", "wb", compresslevel=4, fileobj=file, mtime=0) if is_zipped else nullcontext(file)
        with target as stream:
            for piece in _text_pieces(np.array(vocabulary, object), sections):
                stream.write(piece.encode())


def _text_pieces(vocabulary: np.ndarray, sections: Sequence[Section]) -> Iterator[str]:
    yield "\\data\\\n"
    for order, section in enumerate(sections, 1):
        yield f"ngram {order}={len(section.words)}\n"
    for order, section in enumerate(sections, 1):
        yield f"\n\\{order}-grams:\n"
        for start in range(0, len(section.words), _LINES_PER_WRITE):
            rows = slice(start, start + _LINES_PER_WRITE)
            ngrams = map(" ".join, vocabulary[section.words[rows]].tolist())
            yield "".join(map(_ngram_line, ngrams, _log10(section.scores[rows]), _log10(section.backoffs[rows])))
    yield "\n\\end\\\n"


def _log10(natural_logs: np.ndarray) -> list[float]:
    return np.maximum(natural_logs / _LN_10, NEVER).tolist()


def _ngram_line(ngram: str, score: float, backoff: float) -> str:
    return f"{score:.6f}\t{ngram}\t{backoff:.6f}\n" if backoff else f"{score:.6f}\t{ngram}\n"


class _ArpaLine(NamedTuple):
    words: list[int]
    score: float  # log10
    backoff: float


class _ArpaParser:
    """The kernel reads the ordinary lines of 2-grams and above. All other lines, the faulty ones too, are read here."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.line = 0  # the number of the last line read
        self.begun = False  # by \data\
        self.ended = False  # by \end\
        self.declared: dict[int, int] = {}  # the header's count for each order
        self.order = 0  # that of the section being read; 0 in the header
        self.vocabulary: dict[str, int] = {}
        self.spellings: dict[bytes, int] = {}  # each 1-gram as the file writes it
        self.kernel_spellings = spellings({})  # the same, as the kernel's hash table
        self.parts: list[list[Section]] = []  # for each order
        self.pending: list[_ArpaLine] = []  # n-grams that were read here, and are not yet in `parts`

    def parse(self) -> tuple[list[str], list[Section]]:
        """The vocabulary, and the n-grams of each order."""
        for block in read_blocks(self.path, MAX_BYTES):
            self._read_block(block.encode())
        if not self.begun:
            raise UserError("has no '\\data\\' line, so it is not an ARPA language model", _REMEDY, self.path)
        if not self.ended:
            self._refuse_as_cut()
        declared_orders = [order for order, count in self.declared.items() if count]
        self._open_sections(max([self.order, *declared_orders]))
        self._check_counts()
        sections = []
        while self.parts:  # Each order's parts are freed as soon as they are joined.
            sections.append(_joined(self.parts.pop(0)))
        return list(self.vocabulary), sections

    def _check_counts(self) -> None:
        for order, parts in enumerate(self.parts, 1):
            declared = self.declared.get(order, 0)
            held = sum(len(part.words) for part in parts)
            if held != declared:
                remedy = f"If you edited it, write 'ngram {order}={held}' in its header."
                raise UserError(f"declares {declared} {order}-grams but holds {held}", remedy, self.path)
        if not self.vocabulary:
            raise UserError("holds no 1-grams", _REMEDY, self.path)

    def _read_block(self, block: bytes) -> None:
        last_line_is_cut = not block.endswith(b"\n")
        if last_line_is_cut:
            block += b"\n"
        text = np.frombuffer(block, np.uint8)
        line_count = block.count(b"\n")
        words = np.empty((line_count, 0), np.int32)  # [lines, order], for the kernel to fill
        logs = np.empty((line_count, 2))
        position = 0
        while position < len(block) and not self.ended:
            if self.order > 1:
                if words.shape[1] != self.order:
                    words = np.empty((line_count, self.order), np.int32)
                stop, count = read_entries(text, position, self.kernel_spellings, words, logs)
                self.line += block.count(b"\n", position, stop)
                self._keep(words[:count], logs[:count])
                position = stop
                if position == len(block):
                    break
            stop = block.index(b"\n", position) + 1
            self.line += 1
            try:
                self._read_line(block[position:stop].strip())
            except UserError:
                if stop == len(block) and last_line_is_cut:
                    self._refuse_as_cut()
                raise
            position = stop

    def _read_line(self, line: bytes) -> None:
        if not line:
            return
        if not self.begun:  # Whatever comes before \data\ is comment.
            self.begun = line == b"\\data\\"
            return
        heading = _SECTION.fullmatch(line)
        if line == b"\\end\\":
            self.ended = True
        elif heading:
            self._read_heading(int(heading[1]))
        elif self.order:
            self._read_ngram(line)
        else:
            self._read_count(line)

    def _read_count(self, line: bytes) -> None:
        match = _COUNT.fullmatch(line)
        if not match:
            self._refuse(f"expected 'ngram 1=COUNT' or '\\1-grams:', not '{line.decode()[:60]}'")
        self.declared[int(match[1])] = int(match[2])

    def _read_heading(self, order: int) -> None:
        skipped = [lower for lower in range(self.order + 1, order) if self.declared.get(lower)]
        if order < self.order or skipped:
            place = f"before the {skipped[0]}-grams" if skipped else f"after the {self.order}-grams"
            remedy = "Put the sections in rising order. Within a section the lines may have any order."
            self._refuse(f"is unsorted or lacks a section: the {order}-grams come {place}", remedy)
        self._open_sections(order)

    def _open_sections(self, order: int) -> None:
        """Start the section of this order, after an empty one for each order that is passed over."""
        if order > MAX_ORDER:
            self._refuse(f"has {order}-grams, past the limit of {MAX_ORDER}", "Use a model of a lower order.")
        self._keep_pending()
        if self.order <= 1:
            self.kernel_spellings = spellings(self.spellings)
        while self.order < order:
            self.order += 1
            empty = _section(np.empty((0, self.order), np.int32), np.empty((0, 2)))
            self.parts.append([empty])

    def _read_ngram(self, line: bytes) -> None:
        fields = line.split()
        names = fields[1 : self.order + 1]
        after_names = fields[self.order + 1 :]
        try:
            score = float(fields[0])
            backoff = float(after_names[0]) if after_names else 0.0
            is_in_range = score <= MAX_SCORE and backoff < -NEVER
            if len(names) < self.order or len(after_names) > 1 or not is_in_range:
                raise ValueError
        except ValueError:
            remedy = f"Write a log10 probability (at most 0), {self.order} word(s) and an optional back-off weight."
            remedy += " Each order has its own section."
            self._refuse(f"'{line.decode()[:60]}' is not a {self.order}-gram", remedy)
        if self.order == 1:
            word = _word(names[0].decode())
            self.spellings[names[0]] = self.vocabulary.setdefault(word, len(self.vocabulary))
        for name in names:
            if name not in self.spellings:
                self._refuse(f"the word '{name.decode()[:60]}' is not among the 1-grams")
        self.pending.append(_ArpaLine([self.spellings[name] for name in names], score, backoff))

    def _keep(self, words: np.ndarray, logs: np.ndarray) -> None:
        """Add what the kernel has read to the present section."""
        if len(words):
            self._keep_pending()
            self.parts[-1].append(_section(words.copy(), logs))

    def _keep_pending(self) -> None:
        if self.pending:
            words = np.array([line.words for line in self.pending], np.int32)
            logs = np.array([(line.score, line.backoff) for line in self.pending])
            self.parts[-1].append(_section(words, logs))
            self.pending.clear()

    def _refuse_as_cut(self) -> NoReturn:
        place = f"among the {self.order}-grams" if self.order else "in the header"
        self._refuse(f"is cut short: it stops {place}, with no '\\end\\' line")

    def _refuse(self, problem: str, remedy: str = _REMEDY) -> NoReturn:
        raise UserError(problem, remedy, self.path, self.line) from None


def _joined(parts: list[Section]) -> Section:
    return Section(
        words=np.concatenate([part.words for part in parts]),
        scores=np.concatenate([part.scores for part in parts]),
        backoffs=np.concatenate([part.backoffs for part in parts]),
    )


def _word(spelling: str) -> str:
    """HLStats escapes a leading quote and the bytes of accented letters; other tools' backslashes are letters."""
    word = unquote(spelling) if re.search(r"""^\\['"]|\\[23][0-7]{2}""", spelling) else spelling
    return MARKERS.get(word, word)


def _section(words: np.ndarray, logs: np.ndarray) -> Section:
    """From the file's log10 probabilities and back-off weights, [n-grams, 2]."""
    scores, backoffs = np.where(logs > NEVER, np.maximum(logs, NEVER) * _LN_10, -np.inf).T
    return Section(words, scores.astype(np.float32), backoffs.astype(np.float32))
