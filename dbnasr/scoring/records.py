"""A table of results for programs, as JSON and as CSV."""

from typing import Any

from dbnasr.scoring.grid import Grid
from dbnasr.scoring.pairing import PairedTest, Place
from dbnasr.scoring.summary import totals
from dbnasr.scoring.table import Table
from dbnasr.scoring.verdicts import caveats, claim_verdict, verdict, verdict_sentences

_TEST_KEYS = [
    "p",
    "p_holm",
    "difference",
    "difference_interval",
    "detectable",
    "speakers_better",
    "speakers_worse",
    "verdict",
]


def table_record(table: Table) -> dict[str, Any]:
    """All that `table --format json` prints."""
    sentences = verdict_sentences(table)
    claims = []
    for claim, tests in table.claims.items():
        claims += [{"claim": claim.text, **_pair_record(test), "verdict": claim_verdict(claim, test)} for test in tests]
    return {
        "notes": table.notes,
        "baseline": table.baseline,
        "results": [_result_record(table, place, sentences.get(place)) for place in table.results],
        "comparisons": [_pair_record(test) for tests in table.comparisons.values() for test in tests],
        "claims": claims,
        "caveats": caveats(table),
    }


def _result_record(table: Table, place: Place, sentence: str | None) -> dict[str, Any]:
    result = table.results[place]
    test = table.against_baseline.get(place)
    record = {
        **place._asdict(),
        **totals(result.score),
        "interval": list(table.intervals[place]),
        "parameters": result.parameters,
        "against": str(test.other) if test else None,
        "p": None,  # The test fills it in. Its place here is that of its column in CSV.
        "published": table.published_figure(place),
        "by": result.unit(table.by),
        "speakers": result.speakers or None,
        "runs": result.run_wers,
    }
    record |= _test_record(test) if test else dict.fromkeys(_TEST_KEYS)
    record["sentence"] = sentence
    return record


def _test_record(test: PairedTest) -> dict[str, Any]:
    difference = test.difference
    return {
        "p": difference.p_value,
        "p_holm": test.corrected_p,
        "difference": difference.estimate.value,
        "difference_interval": list(difference.estimate.interval),
        "detectable": test.detectable,
        "speakers_better": difference.better,
        "speakers_worse": difference.worse,
        "verdict": verdict(test),
    }


def _pair_record(test: PairedTest) -> dict[str, Any]:
    return {"first": str(test.place), "second": str(test.other)} | _test_record(test)


def flat_grid(table: Table) -> Grid:
    """A row for each result. Columns are only ever added at the end, for programs that count them."""
    whole = table_record(table)
    flat_records = []
    for place, record in zip(table.results, whole["results"], strict=True):
        keys = list(record)
        newer_columns = {key: record.pop(key) for key in keys[keys.index("by") :]}
        record["interval_low"], record["interval_high"] = record.pop("interval")
        for (first, second), tests in table.comparisons.items():
            p_values = (test.difference.p_value for test in tests if test.place == place)
            record[f"p {first} against {second}"] = next(p_values, None)
        record["notes"] = " ".join(table.notes)

        record |= newer_columns
        record["runs"] = " ".join(map(str, record["runs"]))
        record["difference_low"], record["difference_high"] = record.pop("difference_interval") or (None, None)
        record["caveats"] = " ".join(whole["caveats"])
        flat_records.append(record)
    rows = [["" if value is None else str(value) for value in record.values()] for record in flat_records]
    return Grid(list(flat_records[0]), rows, labels=2)
