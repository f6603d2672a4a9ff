import base64
import json
import re
import sys
from html.parser import HTMLParser
from importlib.metadata import version
from xml.etree import ElementTree

import pytest
import yaml

from dbnasr.report.page import noise
from dbnasr.report.page.noise import noise_series
from tests.scoring.test_runs import errors_of, write_experiment

SAID = {f"{speaker}-{index}": "one two three" for speaker in ("ann", "bob") for index in range(5)}
WRONG = {f"bob-{index}": "one ten three" for index in range(4)} | {"bob-4": "ten three four"}


class Page(HTMLParser):
    """HTML as an element tree. Every element must be closed in order."""

    def __init__(self):
        super().__init__()
        self.builder = ElementTree.TreeBuilder()

    def handle_starttag(self, tag, attrs):
        self.builder.start(tag, dict(attrs))
        if tag in ("img", "meta", "wbr"):
            self.builder.end(tag)

    def handle_endtag(self, tag):
        assert self.builder.end(tag).tag == tag

    def handle_data(self, data):
        self.builder.data(data)


@pytest.fixture
def report(cli, tmp_path):
    def run(folder, *flags):
        run.stderr = cli("report", folder, "-o", tmp_path / "report.html", *flags).stderr
        (page := Page()).feed((tmp_path / "report.html").read_text())
        return page.builder.close()

    return run


def text(element):
    return " ".join(" ".join(element.itertext()).split())


def rows(table):
    return [[text(cell) for cell in row if text(cell)] for row in table.findall("tbody/tr")]


@pytest.mark.parametrize("accuracy", [False, True])
def test_the_figures_are_those_of_the_table(cli, experiment, report, accuracy):
    folder = experiment(SAID, {"a/x/1": WRONG, "a/x/2": {}, "a/y/1": WRONG, "b/x/1": {}, "b/x/2": {}, "c/y/1": {}})
    flags = ["--systems", "b,a", "--mean", "all=x,y"]
    overview = rows(report(folder, *flags, *["--accuracy"] * accuracy).find(".//table"))
    expected = {}
    for item in json.loads(cli("table", folder, *flags, "--format", "json").stdout)["results"]:
        low, high = sorted(100 - end if accuracy else end for end in item["interval"])
        figure = f"{item['accuracy' if accuracy else 'wer']:.2f} {low:.1f}–{high:.1f}"
        expected.setdefault(item["system"], []).append(figure)
    assert overview == [[system, *figures] for system, figures in expected.items()]


def test_errors_by_word_speaker_and_utterance(experiment, report):
    page = report(experiment(SAID, {"a": WRONG}, labels=["generated", "joined"]))
    confusions, speakers = page.findall(".//article//table")
    assert rows(confusions)[0] == ["two", "ten", "5"]
    assert rows(speakers) == [["bob", "7/15", "46.7"], ["ann", "0/15", "0.0"]]
    worst = page.find(".//div[@class='utterances']/div")
    assert text(worst) == "bob-4: 3 errors one – two ten three three – four"
    assert [text(note).split()[0] for note in page.findall(".//p[@class='note']")] == ["Generated", "Joined"]


@pytest.mark.parametrize("by", ["speaker", "utterance"])
def test_the_test_over_runs_is_the_tables(cli, report, tmp_path, by):
    folder = write_experiment(tmp_path, a=errors_of(1, 0.3), b=errors_of(2, 0.1), c=errors_of(3, 0.3, runs=1))
    record, page = json.loads(cli("table", folder, "--by", by, "--format", "json").stdout), report(folder, "--by", by)
    _, b, c = record["results"]
    lines = [b["sentence"], c["sentence"], *record["caveats"], f"3: {min(b['runs']):.2f} to {max(b['runs']):.2f}"]
    assert all(line in text(page) for line in [*lines, f"over {by}s and training runs", "one training run of c"])


def test_a_claim_gets_the_tables_verdict(cli, experiment, report):
    folder, flags = experiment(SAID, {"a": WRONG, "b": {}}), ["--claim", "B wins.", "b", "better", "a"]
    assert text(report(folder, *flags).find(".//p[@class='claim']")) in cli("table", folder, *flags).stdout.splitlines()


def test_a_system_is_recorded_with_its_config_seed_and_pictures(experiment, report, trained, tmp_path):
    folder = experiment(SAID, {"a": WRONG}, trained / "model", settings={"hide": ["energy"], "beam": 99})
    page, first = report(folder), (tmp_path / "report.html").read_bytes()
    topology, front_end = (yaml.safe_load("".join(block.itertext())) for block in page.iter("pre"))
    assert topology == yaml.safe_load((trained / "tones.yaml").read_text()) | {"training": {"iterations": 2}}
    assert front_end["streams"]["mfcc"]["filters"] == 12
    assert all(fact in text(page) for fact in ("seed 17", f"dbnasr {version('dbnasr')}", "beam: 99"))
    graph, curves = page.iter("img")
    assert re.search(r"p\(energy \| high\) .* hidden", graph.get("alt"))
    assert "2 Gaussians" in text(ElementTree.fromstring(base64.b64decode(curves.get("src").split(",")[1])))
    report(folder)
    assert (tmp_path / "report.html").read_bytes() == first


def test_a_users_markup_stays_text(experiment, report):
    bad = "<u>&amp;\"'"
    folder = experiment({f"{bad}-1": f"{bad} a"}, {f"{bad}/{bad}/1": {f"{bad}-1": "a"}}, settings={bad: bad})
    page = report(folder, "--note", bad)
    assert page.find(".//u") is None
    assert text(page.find(".//h3")) == text(page.find(".//p[@class='note']")) == bad


@pytest.mark.parametrize(
    ("conditions", "expected"),
    [
        ("clean rain_-5dB rain_10dB", {"rain": {"clean": "clean", "10": "rain_10dB", "-5": "rain_-5dB"}}),
        ("car2-5dB car2-2.5dB", {"car2": {"5": "car2-5dB", "2.5": "car2-2.5dB"}}),
        ("hum20dB hum0dB", {"hum": {"20": "hum20dB", "0": "hum0dB"}}),
        ("10dB -5dB 0-20dB", {"noise": {"10": "10dB", "-5": "-5dB"}}),
        ("clean 20 -5", {"noise": {"clean": "clean", "20": "20", "-5": "-5"}}),
        ("clean clean-h a_5dB-h a_0dB-h", {"a-h": {"clean": "clean-h", "5": "a_5dB-h", "0": "a_0dB-h"}}),
        ("clean a_clean a_car_5dB a_car_0dB", {"a_car": {"clean": "a_clean", "5": "a_car_5dB", "0": "a_car_0dB"}}),
        ("a-clean ab_5dB ab_0dB", {"ab": {"5": "ab_5dB", "0": "ab_0dB"}}),
        ("1 2 fold1 fold2 rain_5dB", {}),
    ],
)
def test_the_snr_is_read_from_a_conditions_name(conditions, expected):
    assert json.dumps(noise_series(conditions.split())) == json.dumps(expected)  # The order counts.


def test_a_large_experiment_is_dealt_out_over_tables_and_charts(experiment, report, monkeypatch):
    drawn, draw = [], noise.snr_figure
    monkeypatch.setattr(noise, "snr_figure", lambda *arguments: drawn.append(arguments) or draw(*arguments))
    conditions = ["clean", *(f"{name}_{snr}dB" for name in ("hum", "rain") for snr in (0, 5, 10, 15))]
    systems = ["baseline", *"_abcdefg"]
    page = report(experiment(SAID, {f"{s}/{c}/1": WRONG if "_0" in c else {} for s in systems for c in conditions}))
    assert [len(table.findall("thead/tr/th")) for table in page.iter("table") if table.get("class")] == [6, 5]
    assert [list(lines) for _, lines, *_ in drawn[::2]] == [["baseline", *"_abc"], ["baseline", *"defg"]]
    assert drawn[0][0] == ["clean", "15", "10", "5", "0"]
    assert drawn[0][1]["a"] == pytest.approx([0, 0, 0, 0, 100 * 7 / 30])


def test_test_sets_keep_their_own_clean_columns(experiment, report, monkeypatch):
    drawn, draw = [], noise.snr_figure
    monkeypatch.setattr(noise, "snr_figure", lambda *arguments: drawn.append(arguments) or draw(*arguments))
    sets = [[f"{name}_{level}" for level in ("clean", "20dB", "10dB", "5dB", "0dB")] for name in "abc"]
    conditions = [name for columns in sets for name in columns]
    folder = experiment(SAID, {f"hmm/{name}/1": WRONG if name == "b_clean" else {} for name in conditions})
    page = report(folder, "--conditions", ",".join(conditions))
    headers = [table.findall("thead/tr/th")[1:] for table in page.iter("table") if table.get("class")]
    assert [["".join(cell.itertext()) for cell in header] for header in headers] == sets
    assert [lines["hmm"][0] for _, lines, *_ in drawn] == pytest.approx([0, 100 * 7 / 30, 0])


def test_it_goes_on_without_matplotlib_or_a_model(experiment, report, trained, tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    experiment(SAID, {"a": WRONG}, trained / "model")
    page = report(experiment(SAID, {"b": WRONG}, tmp_path / "gone"))
    assert "pip install" in report.stderr and "gone or damaged" in report.stderr
    assert page.find(".//img") is None
    assert "P(high | high(-1), low)" in text(page) and "1 model could not be read" in text(page)


def test_it_overwrites_nothing_but_a_page(cli, experiment):
    folder = experiment(SAID, {"a": WRONG})
    assert "would be lost" in cli("report", folder, "-o", folder / "hyp" / "a.txt", fails=True).stderr
