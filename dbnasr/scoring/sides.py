"""The two sides of a scoring, from files of any form, with sclite's notation where the form has it."""

import logging
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from dbnasr.io.ctm import Channel, TimedToken, read_ctm_tokens
from dbnasr.io.kaldi_text import Transcripts, read_transcripts
from dbnasr.io.stm import StmSegment, read_ctm_by_segment, read_stm
from dbnasr.io.transcript_form import Form, is_id
from dbnasr.io.transcripts import opened, words_of
from dbnasr.io.trn import read_trn
from dbnasr.scoring.references import References, read_references, with_context
from dbnasr.scoring.score import TokensById
from dbnasr.support.errors import UserError, some
from dbnasr.support.text import read_text, split_fields

log = logging.getLogger(__name__)

_PLAIN = "If the lines have no ids, use: score --plain"

HypothesisReader = Callable[[Path], TokensById]


def open_references(path: Path) -> tuple[References, HypothesisReader]:
    """The references of a file or a data directory, and the function that reads hypotheses to go with them."""
    if path.is_dir():
        return read_references(path), read_hypotheses
    with opened(path) as (file, form):
        if form == "stm":
            return _stm_references(path, read_stm(file))
        if form == "ctm":
            return _ctm_references(path, file)
        if form == "text":
            return _text_references(path, file)
        return with_context(path, _tokens(file, form)), read_hypotheses


def read_hypotheses(path: Path) -> TokensById:
    with opened(path) as (file, form):
        return _tokens(file, form)


def read_plain(references: Path, hypotheses: Path) -> tuple[References, TokensById]:
    """Two files of sentences without ids, paired line by line. A blank line is an empty sentence."""
    said = read_text(references).removesuffix("\n").split("\n")
    heard = read_text(hypotheses).removesuffix("\n").split("\n")
    count = min(len(said), len(heard))
    if "".join(said[count:] + heard[count:]).strip():
        problem = f"has {len(heard)} line(s), and {references} has {len(said)}"
        raise UserError(problem, "Give a line for each sentence, blank where nothing was said.", hypotheses)
    while count and not (said[count - 1] + heard[count - 1]).strip():  # Both files end in blank lines.
        count -= 1
    ids = [str(number).zfill(len(str(count))) for number in range(1, count + 1)]

    def numbered(lines: Sequence[str]) -> TokensById:
        return {name: split_fields(line) for name, line in zip(ids, lines, strict=False)}

    return References(references, numbered(said), {}, ()), numbered(heard)


def _tokens(path: Path, form: Form) -> TokensById:
    return read_trn(path) if form == "trn" else words_of(path, form)


def _text_references(path: Path, file: Path) -> tuple[References, HypothesisReader]:
    """Sentences without ids also read as `id words...`, so first fields that look like words are checked."""
    try:
        transcripts = read_transcripts(file)
    except UserError as error:
        if "repeat an id" in error.problem:
            error.remedy += f" {_PLAIN}"
        raise
    references = with_context(path, transcripts)
    wordlike = [name for name in _wordlike_ids(transcripts) if name not in references.speakers]
    if not wordlike:
        return references, read_hypotheses
    line = transcripts.lines[wordlike[0]]
    problem = f"{len(wordlike)} line(s) begin with what looks like a word"

    def read(hypotheses_path: Path) -> TokensById:
        hypotheses = read_hypotheses(hypotheses_path)
        ids_differ = hypotheses.keys() - transcripts.keys() and transcripts.keys() - hypotheses.keys()
        if ids_differ and 2 * len(wordlike) > len(transcripts):
            raise UserError(f"{problem}, and {hypotheses_path} has other first words", _PLAIN, path, line)
        log.warning("%s:%d: %s, and it is taken for an id: %s. %s", path, line, problem, some(wordlike, 5), _PLAIN)
        return hypotheses

    return references, read


def _wordlike_ids(transcripts: Transcripts) -> list[str]:
    spoken = {word for sentence in transcripts.values() for word in sentence}
    lettered = all(len(name) == 1 and name.islower() for name in transcripts)  # a, b, c
    return [name for name in transcripts if name in spoken or not (lettered or is_id(name))]


def _ctm_references(path: Path, file: Path) -> tuple[References, HypothesisReader]:
    """Each channel is one utterance. Its id is its recording's, with the channel added if there are several."""
    channels = read_ctm_tokens(file)
    several = _with_several_channels(channels)

    def by_id(tokens: Mapping[Channel, list[TimedToken]]) -> TokensById:
        needs_channel = several | _with_several_channels(tokens)
        utterances = {}
        for (recording, channel), words in tokens.items():
            is_sole_reference = recording.casefold() not in several and (recording, channel) in channels
            with_channel = recording.casefold() in needs_channel and not is_sole_reference
            utterances[f"{recording}-{channel}" if with_channel else recording] = [word.token for word in words]
        return utterances

    def read(hypotheses: Path) -> TokensById:
        with opened(hypotheses) as (hypotheses_file, form):
            return by_id(read_ctm_tokens(hypotheses_file)) if form == "ctm" else _tokens(hypotheses_file, form)

    return with_context(path, by_id(channels)), read


def _with_several_channels(channels: Collection[Channel]) -> set[str]:
    counts = Counter(recording for recording, _ in channels)
    return {recording.casefold() for recording, count in counts.items() if count > 1}


def _stm_references(path: Path, stm: dict[Channel, list[StmSegment]]) -> tuple[References, HypothesisReader]:
    def read(hypotheses: Path) -> TokensById:
        with opened(hypotheses) as (file, form):
            if form != "ctm" and read_text(file).strip():
                problem = f"is not a CTM file, and the segments of the STM file {path} need words with times"
                raise UserError(problem, "Decode with --ctm, or give references as 'id words...'.", hypotheses)
            return read_ctm_by_segment(file, stm)

    segments = [segment for channel in stm.values() for segment in channel]
    words = {segment.id: segment.tokens for segment in segments if segment.tokens is not None}
    speakers = {segment.id: segment.speaker for segment in segments}
    return replace(with_context(path, words), speakers=speakers), read
