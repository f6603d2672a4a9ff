"""The two sides of a scoring, from files of any form, with sclite's notation where the form has it."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from dbnasr.corpus.transcripts import read_transcripts
from dbnasr.evaluation.references import References, read_references, with_context
from dbnasr.evaluation.score import Words
from dbnasr.formats.stm import Channel, Stretch, read_ctm_by_segment, read_stm
from dbnasr.formats.transcript_form import Form, is_id
from dbnasr.formats.transcripts import opened, words_of
from dbnasr.formats.trn import read_trn
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import read_text, split_fields

log = logging.getLogger(__name__)

_PLAIN = "If the lines have no ids, use: score --plain"


def open_references(path: Path) -> tuple[References, Callable[[Path], Words]]:
    """The references of a file or a data directory, and the function that reads hypotheses to go with them."""
    if path.is_dir():
        return read_references(path), read_hypotheses
    with opened(path) as (file, form):
        if form == "stm":
            return _stm_references(path, read_stm(file))
        if form != "text":
            return with_context(path, _tokens(file, form)), read_hypotheses
        try:
            words = read_transcripts(file)
        except UserError as error:
            error.remedy += f" {_PLAIN}" * ("repeat an id" in error.problem)
            raise
    references = with_context(path, words)
    spoken = {word for sentence in words.values() for word in sentence}
    lettered = all(len(name) == 1 and name.islower() for name in words)  # a, b, c
    wordy = [name for name in words if name in spoken or not (lettered or is_id(name))]
    if wordy := [name for name in wordy if name not in references.speakers]:
        message = "%s:%d: %d line(s) begin with what looks like a word, and it is taken for an id: %s. %s"
        log.warning(message, path, words.lines[wordy[0]], len(wordy), some(wordy, 5), _PLAIN)
    return references, read_hypotheses


def read_hypotheses(path: Path) -> Words:
    with opened(path) as (file, form):
        return _tokens(file, form)


def read_plain(references: Path, hypotheses: Path) -> tuple[References, Words]:
    """Two files of sentences without ids, paired line by line. A blank line is an empty sentence."""
    said, heard = (read_text(path).removesuffix("\n").split("\n") for path in (references, hypotheses))
    shared = min(len(said), len(heard))
    if "".join(said[shared:] + heard[shared:]).strip():
        problem = f"has {len(heard)} line(s), and {references} has {len(said)}"
        raise UserError(problem, "Give a line for each sentence, blank where nothing was said.", hypotheses)
    while shared and not (said[shared - 1] + heard[shared - 1]).strip():
        shared -= 1

    def numbered(lines: Sequence[str]) -> Words:
        return {str(at + 1).zfill(len(str(shared))): split_fields(lines[at]) for at in range(shared)}

    return References(references, numbered(said), {}, ()), numbered(heard)


def _tokens(path: Path, form: Form) -> Words:
    return read_trn(path) if form == "trn" else words_of(path, form)


def _stm_references(path: Path, stm: dict[Channel, list[Stretch]]) -> tuple[References, Callable[[Path], Words]]:
    def read(hypotheses: Path) -> Words:
        with opened(hypotheses) as (file, form):
            if form != "ctm" and read_text(file).strip():
                problem = f"is not a CTM file, and the segments of the STM file {path} need words with times"
                raise UserError(problem, "Decode with --ctm, or give references as 'id words...'.", hypotheses)
            return read_ctm_by_segment(file, stm)

    stretches = [stretch for channel in stm.values() for stretch in channel]
    words = {stretch.id: stretch.tokens for stretch in stretches if stretch.tokens is not None}
    return replace(with_context(path, words), speakers={stretch.id: stretch.speaker for stretch in stretches}), read
