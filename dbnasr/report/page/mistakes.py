"""What a system got wrong: its confusions, its speakers and its worst utterances."""

import heapq
from collections.abc import Iterator

from dbnasr.report.details import counted
from dbnasr.report.page.markup import HtmlContent, Markup, bar, cells, folded, table, tag
from dbnasr.report.page.noise import CLEAN, noise_series
from dbnasr.scoring.alignment import Pair
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.score import ScoredSet, ScoredUtterance, pooled
from dbnasr.scoring.summary import confusion_grid
from dbnasr.scoring.table import Table

# The most that are shown.
MAX_SPEAKERS = 10
MAX_UTTERANCES = 5
MAX_WORDS = 80  # of an utterance


def mistakes(results: Table, system: str) -> Iterator[Markup]:
    """A fold for each condition, the first one open. The SNRs of a noise share one."""
    for index, (name, scores) in enumerate(_scores_by_fold(results, system).items()):
        score = pooled(scores)
        counts = score.counts
        title = f"Errors in {name}" if name else "Errors"
        kinds = f"{counts.substitutions:,} substituted, {counts.deletions:,} deleted, {counts.insertions:,} inserted"
        summary = [title, " ", tag("small", f"{counts.errors:,} in {counted(counts.words, 'word')}: {kinds}")]
        body: HtmlContent = tag("p.key", "Every word is right.")
        if counts.errors:
            body = [tag("div.columns", _confusions(score), _speakers(score)), _worst_utterances(score)]
        yield folded(summary, body, unfolded=index == 0)


def _scores_by_fold(results: Table, system: str) -> dict[str, list[ScoredSet]]:
    """A system's scores under the titles of their folds. Means of conditions are shown only if nothing else is."""
    conditions = [condition for condition in results.conditions if Place(system, condition) in results.results]
    measured = [condition for condition in conditions if condition not in results.means]
    titles = {}
    for noise, series in noise_series(measured).items():
        for tick, condition in series.items():
            if tick != CLEAN:
                titles[condition] = f"{noise}, all SNRs"
    folds: dict[str, list[ScoredSet]] = {}
    for condition in measured or conditions:
        title = titles.get(condition, condition)
        folds.setdefault(title, []).append(results.results[Place(system, condition)].score)
    return folds


def _confusions(score: ScoredSet) -> Markup:
    grid = confusion_grid(score)
    times = [int(row[2]) for row in grid.rows]
    rows = [[cells("td", row, 2), bar(count, times[0])] for row, count in zip(grid.rows, times, strict=True)]
    header = [*cells("th", grid.header, 2), tag("th.bar")]
    return tag("div", tag("h4", "Commonest confusions"), table(header, rows))


def _speakers(score: ScoredSet) -> Markup | None:
    counts_by_speaker = {speaker: part.counts for speaker, part in score.by_speaker().items()}
    wers = {speaker: counts.wer for speaker, counts in counts_by_speaker.items() if counts.wer is not None}
    if not wers:
        return None
    rows = []
    for speaker in heapq.nlargest(MAX_SPEAKERS, wers, key=wers.__getitem__):
        counts = counts_by_speaker[speaker]
        texts = [speaker, f"{counts.errors}/{counts.words}", f"{wers[speaker]:.1f}"]
        rows.append([*cells("td", texts, 1), bar(wers[speaker], max(wers.values()))])
    title = "By speaker"
    if len(wers) > MAX_SPEAKERS:
        title += f": the worst {MAX_SPEAKERS} of {len(wers):,}"
    header = [*cells("th", ["Speaker", "Errors/words", "WER %"], 1), tag("th.bar")]
    return tag("div", tag("h4", title), table(header, rows))


def _worst_utterances(score: ScoredSet) -> Markup:
    wrong = [utterance for utterance in score.utterances if utterance.counts.errors]
    wrong.sort(key=lambda utterance: -utterance.counts.errors)
    worst: dict[str, ScoredUtterance] = {}
    for utterance in wrong:  # One that comes at several SNRs is shown once.
        worst.setdefault(utterance.id, utterance)
        if len(worst) == MAX_UTTERANCES:
            break
    heading = tag("h4", "Worst utterances ", tag("small", "the reference above, the hypothesis below"))
    return tag("div", heading, tag("div.utterances", map(_aligned, worst.values())))


def _aligned(utterance: ScoredUtterance) -> Markup:
    pairs = utterance.alignment
    verdict = "no hypothesis" if utterance.missing else counted(utterance.counts.errors, "error")
    words = [_word_pair(pair) for pair in pairs[:MAX_WORDS]]
    if len(pairs) > MAX_WORDS:
        words.append(tag("small", f"and {counted(len(pairs) - MAX_WORDS, 'more word')}"))
    return tag("div", tag("small", f"{utterance.id}: {verdict}"), tag("div.words", words))


def _word_pair(pair: Pair) -> Markup:
    reference, hypothesis = pair
    error = _error_kind(reference, hypothesis)
    return tag(f"span.{error}", tag("span", reference or "–"), tag("span", hypothesis or "–"), title=error)


def _error_kind(reference: str | None, hypothesis: str | None) -> str:
    if reference == hypothesis:
        return ""
    if reference is None:
        return "inserted"
    if hypothesis is None:
        return "deleted"
    return "substituted"
