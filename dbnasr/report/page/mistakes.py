"""What a system got wrong: its confusions, its speakers and its worst utterances."""

import heapq
from collections.abc import Iterator

from dbnasr.report.details import counted
from dbnasr.report.page.markup import Markup, bar, cells, folded, table, tag
from dbnasr.report.page.noise import CLEAN, noise_series
from dbnasr.scoring.alignment import Pair
from dbnasr.scoring.score import Score, ScoredUtterance, pooled
from dbnasr.scoring.summary import confusion_grid
from dbnasr.scoring.table import Place, Table

SPEAKERS, UTTERANCES, WORDS = 10, 5, 80  # the most that are shown


def mistakes(results: Table, system: str) -> Iterator[Markup]:
    """A fold for each condition, the first one open. The SNRs of a noise share one."""
    scores = {
        name: results.results[Place(system, name)].score
        for name in results.conditions
        if Place(system, name) in results.results
    }
    measured = [name for name in scores if name not in results.means]
    series = noise_series(measured)
    noises = {name: f"{noise}, all SNRs" for noise in series for tick, name in series[noise].items() if tick != CLEAN}
    groups: dict[str, list[Score]] = {}
    for name in measured or scores:
        groups.setdefault(noises.get(name, name), []).append(scores[name])
    for index, (name, parts) in enumerate(groups.items()):
        score = pooled(parts)
        _, substitutions, deletions, insertions = counts = score.counts
        title = f"Errors in {name}" if name else "Errors"
        kinds = f"{substitutions:,} substituted, {deletions:,} deleted, {insertions:,} inserted"
        summary = [title, " ", tag("small", f"{counts.errors:,} in {counted(counts.words, 'word')}: {kinds}")]
        body = [tag("div.columns", _confusions(score), _speakers(score)), _worst(score)]
        yield folded(summary, body if counts.errors else tag("p.key", "Every word is right."), unfolded=index == 0)


def _confusions(score: Score) -> Markup:
    grid = confusion_grid(score)
    rows = ([cells("td", row, 2), bar(int(row[2]), int(grid.rows[0][2]))] for row in grid.rows)
    return tag("div", tag("h4", "Commonest confusions"), table([*cells("th", grid.header, 2), tag("th.bar")], rows))


def _speakers(score: Score) -> Markup | None:
    speakers = {name: part.counts for name, part in score.by_speaker().items()}
    wers = {name: counts.wer for name, counts in speakers.items() if counts.wer is not None}
    if not wers:
        return None
    rows = [
        [
            cells("td", [name, f"{speakers[name].errors}/{speakers[name].words}", f"{wers[name]:.1f}"], 1),
            bar(wers[name], max(wers.values())),
        ]
        for name in heapq.nlargest(SPEAKERS, wers, key=wers.__getitem__)
    ]
    title = "By speaker" + f": the worst {SPEAKERS} of {len(wers):,}" * (len(wers) > SPEAKERS)
    header = [*cells("th", ["Speaker", "Errors/words", "WER %"], 1), tag("th.bar")]
    return tag("div", tag("h4", title), table(header, rows))


def _worst(score: Score) -> Markup:
    wrong = sorted((item for item in score.utterances if item.counts.errors), key=lambda item: -item.counts.errors)
    worst: dict[str, ScoredUtterance] = {}
    for utterance in wrong:  # One that comes at several SNRs is shown once.
        worst.setdefault(utterance.id, utterance)
        if len(worst) == UTTERANCES:
            break
    heading = tag("h4", "Worst utterances ", tag("small", "the reference above, the hypothesis below"))
    return tag("div", heading, tag("div.utterances", map(_aligned, worst.values())))


def _aligned(utterance: ScoredUtterance) -> Markup:
    pairs = utterance.alignment
    verdict = "no hypothesis" if utterance.missing else counted(utterance.counts.errors, "error")
    rest = tag("small", f"and {counted(len(pairs) - WORDS, 'more word')}") if len(pairs) > WORDS else None
    return tag("div", tag("small", f"{utterance.id}: {verdict}"), tag("div.words", map(_pair, pairs[:WORDS]), rest))


def _pair(pair: Pair) -> Markup:
    said, heard = pair
    kind = "" if said == heard else "inserted" if said is None else "deleted" if heard is None else "substituted"
    return tag(f"span.{kind}", tag("span", said or "–"), tag("span", heard or "–"), title=kind)
