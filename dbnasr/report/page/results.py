"""The report's tables of word error rates."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from dbnasr.report.page.markup import Content, Markup, bar, cells, folded, grid_table, tag
from dbnasr.report.page.markup import table as html_table
from dbnasr.report.page.noise import even_parts, noise_series
from dbnasr.scoring.render import comparison_grid, detail_grid, detail_key, difference_grid, mark, overview_key
from dbnasr.scoring.table import Place, Table
from dbnasr.scoring.verdicts import caveats, claim_sentences, rate, verdict_sentences

MAX_COLUMNS = 8  # as many as a printed page holds
MAX_OPEN_ROWS = 24
MAX_OPEN_VERDICTS = 8


def system_anchor(table: Table, system: str) -> str:
    return f"system-{table.systems.index(system) + 1}"


def result_tables(table: Table, accuracy: bool, brief: bool) -> Iterator[Markup]:
    """For several conditions an overview; the verdicts; a row for each result; the named pairs."""
    several = len(table.conditions) > 1
    if several:
        key = f"{overview_key(table, accuracy)} Under each figure is its 95% interval; a column's best is bold."
        yield tag("p.key", key)
        yield from (_overview(table, conditions, accuracy) for conditions in _column_groups(table))
    for claim, sentence in zip(table.claims, claim_sentences(table, accuracy), strict=True):
        yield tag("p.claim", tag("strong", claim.text), sentence.removeprefix(claim.text))
    if sentences := [tag("p.claim", sentence) for sentence in verdict_sentences(table, accuracy).values()]:
        yield folded("Verdicts", sentences, unfolded=len(sentences) <= MAX_OPEN_VERDICTS)
    yield from (tag("p.key", line) for line in caveats(table))
    details = [_details(table, accuracy), tag("p.key", detail_key(table))]
    if table.against_baseline:
        details.append(grid_table(difference_grid(table, accuracy)))
    if several:
        unfolded = not brief and len(table.results) <= MAX_OPEN_ROWS
        yield folded("Each result, with its counts", details, unfolded=unfolded)
    else:
        yield from details
    if table.comparisons:
        grid = comparison_grid(table, accuracy)
        yield folded("Paired tests", grid_table(grid), unfolded=len(grid.rows) <= MAX_OPEN_ROWS)


def _column_groups(table: Table) -> list[list[str]]:
    """The conditions in order, cut into tables that fit a page, and if possible between one noise and the next.

    A clean condition stays with its noise, unless several share it.
    """
    if len(table.conditions) <= MAX_COLUMNS:
        return [table.conditions]
    series = noise_series(table.conditions)
    uses = Counter(name for ticks in series.values() for name in ticks.values())
    noises = {name: noise for noise in series for name in series[noise].values() if uses[name] == 1}
    groups: list[list[str]] = [[]]
    for _, run in groupby(table.conditions, noises.get):
        for part in even_parts(list(run), MAX_COLUMNS):
            if len(groups[-1]) + len(part) > MAX_COLUMNS:
                groups.append([])
            groups[-1] += part
    return groups


def _overview(table: Table, conditions: list[str], accuracy: bool) -> Markup:
    wers = {place: result.wer for place, result in table.results.items()}
    columns = {name: [wer for place, wer in wers.items() if place.condition == name] for name in conditions}

    def cell(place: Place) -> Markup:
        if place not in table.results:
            return tag("td")
        low, high = sorted(100 - end if accuracy else end for end in table.intervals[place])
        column, sign = columns[place.condition], mark(table, place)
        verdict = sign and ("better" if wers[place] < table.against_baseline[place].wers[1] else "worse")
        figure = tag("strong" if wers[place] == min(column) < max(column) else "span", rate(wers[place], accuracy))
        published = place.condition and table.published.get(place)
        below = tag("small", f"{low:.1f}–{high:.1f}"), published and tag("small", f"published {published}")
        return tag(f"td.{verdict}", sign, figure, below)

    rows = []
    for system in table.systems:
        places = [Place(system, condition) for condition in conditions]
        if any(place in table.results for place in places):
            published = table.published.get(Place(system))
            name = tag("th.label", _link(table, system), published and tag("small", f"published {published}"))
            rows.append([name, map(cell, places)])
    header = [[[part, tag("wbr")] for part in re.split("(?<=_)", name)] for name in ["System", *conditions]]
    return html_table(cells("th", header, 1), rows, "overview" + ".wide" * (len(conditions) > 4))


def _details(table: Table, accuracy: bool) -> Markup:
    grid, most = detail_grid(table, accuracy), max(high for _, high in table.intervals.values())
    header = cells("th", grid.header, grid.labels)
    header.insert(grid.labels + 1, tag("th.bar", "WER" * accuracy))
    rows = []
    for (system, *others), place in zip(grid.rows, table.results, strict=True):
        texts: list[Content] = [_link(table, system), *others]
        rows.append(cells("td", texts, grid.labels))
        rows[-1].insert(grid.labels + 1, bar(table.results[place].wer, most, table.intervals[place]))
    return html_table(header, rows)


def _link(table: Table, system: str) -> Markup:
    return tag("a", system, href=f"#{system_anchor(table, system)}")
