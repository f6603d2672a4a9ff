"""sclite's trn files, `the words (id)` on each line, and the notation that they share with STM files."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

from dbnasr.io.notation import NULL_WORD, Alternatives, Token, parse_word
from dbnasr.support.atomic import write_text
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines, split_fields

# Sphinx's decoders put a score after the id.
ID_AT_END = re.compile(r"\(\s*([^\s()]++)(?:\s+-?\d+)?\s*\)$")
MAX_DEPTH = 20
_NO_WORDS = {NULL_WORD, "<s>", "</s>"}  # Sphinx's transcripts have the last two around them.
_MARK = re.compile(r"\{[^{/}]+\}")  # {NOISE} or {LAUGH}: a word like any other.
_REMEDY = "Write alternatives as { a / b c / @ }, where @ is no word."


def read_trn(path: Path | str, notation: bool = True) -> dict[str, tuple[Token, ...]]:
    """Each utterance's transcript. Without `notation`, `(uh)` is a word like any other and alternatives are refused."""
    utterances: dict[str, tuple[Token, ...]] = {}
    for number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        match = ID_AT_END.search(line)
        if not match:
            raise UserError("the line does not end with an id", "Write each line as: the words (id)", path, number)
        if match[1] in utterances:
            raise UserError(f"the id '{match[1]}' is repeated", "Keep one line for each utterance.", path, number)
        fields = split_fields(line[: match.start()])
        tokens = parse_transcript(fields, path, number, parse_word if notation else str)
        if not notation and any(isinstance(token, Alternatives) for token in tokens):
            raise UserError("alternatives, { a / b }, are read only for scoring", "Keep one of them.", path, number)
        utterances[match[1]] = tokens
    return utterances


def parse_transcript(
    fields: Sequence[str], path: Path | str, line: int, parse: Callable[[str], Token] = parse_word
) -> tuple[Token, ...]:
    """Words, optional words and alternatives, in any spacing. Outside braces a slash is part of a word."""
    has_braces = any("{" in field and not _MARK.fullmatch(field) for field in fields)
    if not has_braces or _is_sampa(fields):
        return tuple(parse(field) for field in fields if field not in _NO_WORDS)
    groups: list[list[list[Token]]] = [[[]]]  # The options of each open brace, after the line itself.
    for piece in _split_at_braces(fields):
        if piece == "{":
            groups.append([[]])
            if len(groups) > MAX_DEPTH:
                raise UserError(f"alternatives are nested more than {MAX_DEPTH} deep", _REMEDY, path, line)
        elif piece == "}":
            if len(groups) == 1:
                raise UserError("a } closes no alternatives", _REMEDY, path, line)
            options = groups.pop()
            if not all(options):
                raise UserError("an alternative is empty", _REMEDY, path, line)
            groups[-1][-1].append(Alternatives(tuple(map(_spoken, options))))
        else:
            options = groups[-1]
            slash_divides = len(groups) > 1 and piece != "</s>"
            for index, word in enumerate(piece.split("/") if slash_divides else [piece]):
                if index > 0:
                    options.append([])
                if word:
                    options[-1].append(parse(word))
    if len(groups) > 1:
        raise UserError("a { is never closed", _REMEDY, path, line)
    return _spoken(groups[0][0])


def _split_at_braces(fields: Sequence[str]) -> Iterator[str]:
    for field in fields:
        if _MARK.fullmatch(field):
            yield field
        else:
            yield from filter(None, re.split("([{}])", field))


def _is_sampa(fields: Sequence[str]) -> bool:
    """In SAMPA a brace is a vowel. It shows by having no partner, and no slash to go with it."""
    text = "".join(field for field in fields if field != "</s>")
    return "/" not in text and text.count("{") != text.count("}")


def _spoken(tokens: list[Token]) -> tuple[Token, ...]:
    return tuple(token for token in tokens if token not in _NO_WORDS)


def write_trn(path: Path | str, utterances: Mapping[str, Sequence[str]]) -> None:
    """Write each utterance's words, sorted by id."""
    for name in utterances:
        if "(" in name or ")" in name:
            raise UserError(f"a trn file cannot hold the id '{name}'", "Use ids without round brackets.", path)
    lines = [" ".join([*utterances[name], f"({name})\n"]) for name in sorted(utterances)]
    write_text(path, "".join(lines))
