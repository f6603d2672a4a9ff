import contextlib
import csv
import io
import json
import os

import pytest
from hypothesis import given

from dbnasr.data.origin import Origin, format_origin
from dbnasr.scoring.experiment import name_systems
from dbnasr.scoring.published import read_published
from dbnasr.scoring.sidecar import read_sidecar
from dbnasr.support.errors import UserError
from tests.io.mutations import mutations

# The first so many of each fold's ten utterances are wrong.
WRONG = {
    "baseline/clean": 5,
    "baseline/noise": 8,
    "aux/clean": 1,
    "aux/noise": 7,
    "aux/noise-hidden": 3,
}
PUBLISHED = "# From a paper.\nsystem\tcondition\tpublished\naux\tclean\t5.9\nbaseline\t\t68.2 / 73.4\n"


@pytest.fixture
def exp(tmp_path):
    for fold in "ab":
        data = tmp_path / "data" / fold
        data.mkdir(parents=True)
        (data / "text").write_text("".join(f"{fold}{number} yes\n" for number in range(10)))
        (data / "origin.json").write_text(format_origin(Origin(labels=("generated",))))
        for place, wrong in WRONG.items():
            path = tmp_path / "hyp" / place / f"{fold}.txt"
            path.parent.mkdir(parents=True, exist_ok=True)
            path.write_text("".join(f"{fold}{number} {'no' if number < wrong else 'yes'}\n" for number in range(10)))
            record = {"format": "dbnasr-decoding", "version": 1, "data": os.path.relpath(data, path.parent)}
            record["parameters"] = 1000 if "hidden" in place else 2000
            path.with_suffix(".txt.json").write_text(json.dumps(record))
    (tmp_path / "published.tsv").write_text(PUBLISHED)
    return tmp_path


def results(cli, *arguments):
    record = json.loads(cli("table", *arguments, "--format", "json").stdout)
    return {f"{row['system']}/{row['condition']}": row for row in record["results"]}, record["comparisons"]


def test_folds_are_pooled_and_tested_against_the_baseline(exp, cli):
    rows, _ = results(cli, exp, "--mean", "all=clean,noise")
    assert {place: row["wer"] for place, row in rows.items()} == {
        **{place: 10 * wrong for place, wrong in WRONG.items()},
        "baseline/all": 65,
        "aux/all": 40,
    }
    assert rows["baseline/clean"]["p"] is None
    assert rows["aux/clean"]["p"] == pytest.approx(2 / 2**8)
    hidden = rows["aux/noise-hidden"]
    assert (hidden["against"], hidden["p"], hidden["parameters"]) == ("baseline/noise", pytest.approx(2 / 2**10), 1000)


@pytest.mark.parametrize(
    ("pair", "expected"),
    [
        (("noise", "noise-hidden"), [("aux/noise", "aux/noise-hidden", 8)]),
        (("baseline", "aux"), [("baseline/clean", "aux/clean", 8), ("baseline/noise", "aux/noise", 2)]),
        (("aux/noise-hidden", "baseline/clean"), [("aux/noise-hidden", "baseline/clean", 4)]),
    ],
)
def test_named_pairs(exp, cli, pair, expected):
    _, tests = results(cli, exp, "--compare", *pair)
    assert [(test["first"], test["second"], test["p"]) for test in tests] == [
        (first, second, pytest.approx(2 / 2**differing)) for first, second, differing in expected
    ]


def test_overview(exp, cli):
    arguments = ["--conditions", "noise-hidden,clean", "--published", exp / "published.tsv", "--accuracy", "--brief"]
    assert cli("table", exp, *arguments).stdout.splitlines()[:6] == [
        "Generated speech: these figures prove nothing about real speech.",
        "",
        "System    noise-hidden      clean  (published)    Published      Parameters",
        "--------  ------------  ---------  -----------  -----------  --------------",
        "baseline                    50.00               68.2 / 73.4           2,000",
        "aux          (+) 70.00  (+) 90.00          5.9               1,000 to 2,000",
    ]


def test_csv(exp, cli):
    text = cli("table", exp, "--format", "csv", "--compare", "noise", "noise-hidden", "--systems", "aux").stdout
    rows = list(csv.DictReader(io.StringIO(text)))
    assert [(row["condition"], row["errors"]) for row in rows] == [
        ("clean", "2"),
        ("noise", "14"),
        ("noise-hidden", "6"),
    ]
    assert float(rows[1]["p noise against noise-hidden"]) == pytest.approx(2 / 2**8)
    assert rows[0]["notes"].startswith("Generated speech")


def test_plain_files(exp, cli):
    files = [exp / "hyp" / place / "a.txt" for place in ("baseline/clean", "aux/clean")]
    lines = cli(
        "table", exp / "data/a/text", files[0], f"my_aux={files[1]}", "--format", "markdown"
    ).stdout.splitlines()
    cells = [cell.strip() for cell in lines[5].split("|")[1:-1]]
    assert cells == ["my_aux", "10.00", "1/10", "0.00 to 30.00", "2,000", "0.125"]


def test_systems_are_named_by_what_differs():
    assert list(name_systems(["exp/a/hyp.txt", "exp/b/hyp.txt", "c=x.txt"])) == ["a", "b", "c"]
    with pytest.raises(UserError, match="NAME=FILE"):
        name_systems(["a.txt", "a.ctm"])


def test_rovers_output_joins_the_experiment(exp, cli):
    for fold in "ab":
        inputs = [exp / "hyp" / place / f"{fold}.txt" for place in ("baseline/noise", "aux/noise", "aux/noise-hidden")]
        cli("rover", *inputs, "-o", exp / f"hyp/rover/noise/{fold}.txt")
    row = results(cli, exp)[0]["rover/noise"]
    assert (row["errors"], row["words"], row["parameters"]) == (14, 20, None)


def test_a_missing_fold_is_never_paired(exp, cli):
    (exp / "hyp/aux/clean/b.txt").unlink()
    assert "no paired test: aux/clean" in cli("table", exp).stderr
    assert "different utterances" in cli("table", exp, "--compare", "aux", "baseline", fails=True).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--systems", "axu"], "Did you mean 'aux'"),
        (["--baseline", "base"], "Did you mean 'baseline'"),
        (["--mean", "m=clean,20"], "no condition '20'"),
        (["--mean", "clean=noise"], "name of a condition"),
        (["--mean", "clean"], "NAME=CONDITION"),
        (["--compare", "aux", "clean"], "no results to compare"),
    ],
)
def test_refusals(exp, cli, arguments, message):
    assert message in cli("table", exp, *arguments, fails=True).stderr


def test_a_later_or_missing_record_is_refused(exp, cli):
    sidecar = exp / "hyp/aux/clean/a.txt.json"
    sidecar.write_text(sidecar.read_text().replace('"version": 1', '"version": 2'))
    assert "version 2" in cli("table", exp, fails=True).stderr
    sidecar.unlink()
    assert "no a.txt.json" in cli("table", exp, fails=True).stderr


def test_published_as_a_spreadsheet_saves_it(tmp_path):
    (tmp_path / "p").write_text('Table 1\n\nCondition;SYSTEM;Published\n;"a;b";5,9\n;;\n20;a;7\n0;a;\n', "utf-16")
    assert read_published(tmp_path / "p") == {("a;b", ""): "5,9", ("a", "20"): "7"}


@given(mutations(PUBLISHED), mutations('{"format": "dbnasr-decoding", "version": 1, "data": "d", "parameters": 5}'))
def test_fuzz(tmp_path, published, record):
    (tmp_path / "p").write_text(published)
    (tmp_path / "h.json").write_text(record)
    with contextlib.suppress(UserError):
        assert all(read_published(tmp_path / "p").values())
    with contextlib.suppress(UserError):
        assert isinstance(read_sidecar(tmp_path / "h").parameters, int | None)


@pytest.mark.parametrize(
    ("relation", "verdicts"),
    [("better", ["holds", "not shown"]), ("worse", ["fails", "not shown"]), ("alike", ["fails", "consistent"])],
)
def test_a_claim_is_judged_by_direction_and_significance(exp, cli, relation, verdicts):
    # Clean, 8 utterances all go one way: p = 2 / 2^8. In noise 2 do: p = 0.5.
    output = cli("table", exp, "--claim", "So.", "aux/*", relation, "baseline/*", "--format", "json").stdout
    claims = json.loads(output)["claims"]
    assert [(claim["second"], claim["verdict"]) for claim in claims] == list(
        zip(["baseline/clean", "baseline/noise"], verdicts, strict=True)
    )
    assert [claim["p"] for claim in claims] == pytest.approx([2 / 256, 0.5])


def test_a_claim_is_printed_with_its_figures(exp, cli):
    output = cli("table", exp, "--claim", "Aux wins.", "aux/clean", "better", "*/clean", "--accuracy").stdout
    assert "Aux wins. Holds: baseline (90.00 against 50.00, p 0.008).\n" in output
    assert "no results to compare" in cli("table", exp, "--claim", "So.", "a/*", "better", "b/*", fails=True).output


def test_a_note_on_the_speech_names_its_conditions_unless_it_concerns_all(exp, cli):
    assert "applies to" not in cli("table", exp).stdout
    (exp / "data/real").mkdir()
    (exp / "data/real/text").write_text("u yes\n")
    (exp / "hyp/baseline/real.txt").write_text("u yes\n")
    record = {"format": "dbnasr-decoding", "version": 1, "data": "../../data/real"}
    (exp / "hyp/baseline/real.txt.json").write_text(json.dumps(record))
    assert "about real speech. This applies to all but: real.\n" in cli("table", exp).stdout
    for name in "read", "spontaneous":
        for suffix in ".txt", ".txt.json":
            (exp / f"hyp/baseline/{name}{suffix}").write_text((exp / f"hyp/baseline/real{suffix}").read_text())
    assert "about real speech. This applies to: clean, noise, noise-hidden.\n" in cli("table", exp).stdout


def test_a_whole_condition_is_not_pooled_with_its_parts(exp, cli):
    for suffix in "txt", "txt.json":
        (exp / f"hyp/aux/clean.{suffix}").write_text(
            (exp / f"hyp/aux/clean/a.{suffix}").read_text().replace("../", "", 1)
        )
    assert "clean.txt: would be pooled" in cli("table", exp, fails=True).stderr
