"""N-best lists, as `decode --nbest` writes them: `id rank score words` on each line."""

import math
from pathlib import Path

from dbnasr.io.ctm import TimedWord
from dbnasr.io.transcripts import opened, timed_words_of
from dbnasr.scoring.rover import RankedSentence
from dbnasr.support.errors import UserError
from dbnasr.support.text import read_lines, split_fields

_REMEDY = "Write each line as: id rank score words, where the score is a log-probability, as decode --nbest does."


def read_lists(path: Path) -> tuple[dict[str, list[RankedSentence]], bool]:
    """Each utterance's list, and whether the file is one of N-best lists. Any other form gives lists of one."""
    with opened(path) as (file, form):
        if form == "nbest":
            return read_nbest(file), True
        return {name: [RankedSentence(words)] for name, words in timed_words_of(file, form).items()}, False


def read_nbest(path: Path) -> dict[str, list[RankedSentence]]:
    """Each utterance's sentences, in order of rank."""
    # By utterance and rank: the line's number, and its content.
    ranked: dict[str, dict[int, tuple[int, RankedSentence]]] = {}
    for number, line in read_lines(path):
        if line.startswith(";;"):
            continue
        try:
            name, rank_text, score_text, *words = split_fields(line)
            rank = int(rank_text)
            score = float(score_text)
        except ValueError:
            raise UserError(f"'{line[:80]}' is not a line of an N-best list", _REMEDY, path, number) from None
        if not score < math.inf:
            raise UserError(f"no sentence can score {score_text}", _REMEDY, path, number)
        if rank in ranked.setdefault(name, {}):
            raise UserError(f"'{name}' has the rank {rank} twice", "Keep each system in its own file.", path, number)
        ranked[name][rank] = number, RankedSentence([TimedWord(word, 0.0, 0.0) for word in words], score)
    lists = {}
    for name, lines in ranked.items():
        lists[name] = [lines[rank][1] for rank in sorted(lines)]
        first_score = lists[name][0].score
        better_lines = [number for number, entry in lines.values() if entry.score > first_score]
        if better_lines:
            remedy = "Rank the highest score first. If the scores are costs, negate them."
            raise UserError(f"this sentence scores higher than the first of '{name}'", remedy, path, better_lines[0])
    return lists
