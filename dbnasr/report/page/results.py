"""The report's tables of word error rates."""

import re
from collections import Counter
from collections.abc import Iterator
from itertools import groupby

from dbnasr.report.page.markup import HtmlContent, Markup, bar, cells, folded, grid_table, tag
from dbnasr.report.page.markup import table as html_table
from dbnasr.report.page.noise import even_parts, noise_series
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.render import comparison_grid, detail_grid, detail_key, difference_grid, mark, overview_key
from dbnasr.scoring.table import Table
from dbnasr.scoring.verdicts import caveats, claim_sentences, rate, verdict_sentences

MAX_COLUMNS = 8  # as many as a printed page holds
MAX_NARROW_COLUMNS = 4  # An overview with more is styled as wide.
MAX_OPEN_ROWS = 24
MAX_OPEN_VERDICTS = 8


def system_anchor(table: Table, system: str) -> str:
    return f"system-{table.systems.index(system) + 1}"


def result_tables(table: Table, accuracy: bool, brief: bool) -> Iterator[Markup]:
    """For several conditions an overview; the verdicts; a row for each result; the named pairs."""
    has_overview = len(table.conditions) > 1
    if has_overview:
        key = f"{overview_key(table, accuracy)} Under each figure is its 95% interval; a column's best is bold."
        yield tag("p.key", key)
        for conditions in _column_groups(table):
            yield _overview(table, conditions, accuracy)
    for claim, sentence in zip(table.claims, claim_sentences(table, accuracy), strict=True):
        yield tag("p.claim", tag("strong", claim.text), sentence.removeprefix(claim.text))
    verdicts = [tag("p.claim", sentence) for sentence in verdict_sentences(table, accuracy).values()]
    if verdicts:
        yield folded("Verdicts", verdicts, unfolded=len(verdicts) <= MAX_OPEN_VERDICTS)
    for caveat in caveats(table):
        yield tag("p.key", caveat)

    details = [_details(table, accuracy), tag("p.key", detail_key(table))]
    if table.against_baseline:
        details.append(grid_table(difference_grid(table, accuracy)))
    if has_overview:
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
    all_series = noise_series(table.conditions)
    uses = Counter(condition for series in all_series.values() for condition in series.values())
    noise_of_condition = {}
    for noise, series in all_series.items():
        for condition in series.values():
            if uses[condition] == 1:
                noise_of_condition[condition] = noise
    groups: list[list[str]] = [[]]
    for _, run in groupby(table.conditions, noise_of_condition.get):
        for part in even_parts(list(run), MAX_COLUMNS):
            if len(groups[-1]) + len(part) > MAX_COLUMNS:
                groups.append([])
            groups[-1] += part
    return groups


def _overview(table: Table, conditions: list[str], accuracy: bool) -> Markup:
    """A row for each system that has a result in any of these conditions, and a column for each of them."""
    wers = {place: result.wer for place, result in table.results.items()}
    column_wers = {name: [wer for place, wer in wers.items() if place.condition == name] for name in conditions}
    rows = []
    for system in table.systems:
        places = [Place(system, condition) for condition in conditions]
        if any(place in table.results for place in places):
            row = [tag("th.label", _link(table, system), _published(table, Place(system)))]
            row += [_overview_cell(table, place, column_wers[place.condition], accuracy) for place in places]
            rows.append(row)
    header = cells("th", [_breakable(name) for name in ["System", *conditions]], 1)
    return html_table(header, rows, "overview.wide" if len(conditions) > MAX_NARROW_COLUMNS else "overview")


def _overview_cell(table: Table, place: Place, column_wers: list[float], accuracy: bool) -> Markup:
    """A result with its mark of significance, its interval and its published figure."""
    if place not in table.results:
        return tag("td")
    wer = table.results[place].wer
    is_best = wer == min(column_wers) < max(column_wers)
    figure = tag("strong" if is_best else "span", rate(wer, accuracy))

    sign = mark(table, place)
    verdict = ""
    if sign:
        _, baseline_wer = table.against_baseline[place].wers
        verdict = "better" if wer < baseline_wer else "worse"

    low, high = sorted(100 - end if accuracy else end for end in table.intervals[place])
    interval = tag("small", f"{low:.1f}–{high:.1f}")
    published = _published(table, place) if place.condition else None
    return tag(f"td.{verdict}", sign, figure, interval, published)


def _published(table: Table, place: Place) -> Markup | None:
    figure = table.published.get(place)
    return tag("small", f"published {figure}") if figure else None


def _breakable(name: str) -> HtmlContent:
    """A name that may go on in the next line after each underscore."""
    return [[part, tag("wbr")] for part in re.split("(?<=_)", name)]


def _details(table: Table, accuracy: bool) -> Markup:
    """A row for each result, with its counts and, after its figure, a bar of its WER."""
    grid = detail_grid(table, accuracy)
    full_scale = max(high for _, high in table.intervals.values())
    bar_column = grid.labels + 1
    header = cells("th", grid.header, grid.labels)
    header.insert(bar_column, tag("th.bar", "WER" if accuracy else ""))
    rows = []
    for (system, *others), place in zip(grid.rows, table.results, strict=True):
        texts: list[HtmlContent] = [_link(table, system), *others]
        row = cells("td", texts, grid.labels)
        row.insert(bar_column, bar(table.results[place].wer, full_scale, table.intervals[place]))
        rows.append(row)
    return html_table(header, rows)


def _link(table: Table, system: str) -> Markup:
    return tag("a", system, href=f"#{system_anchor(table, system)}")
