"""The manual is true: its examples run, its YAML loads, its commands parse and its links lead somewhere."""

import os
import re
import shlex
import shutil
import textwrap
import tomllib
from collections import Counter

import pytest

from dbnasr.decoding.settings import Settings, read_settings
from dbnasr.experiments.compare.plan import Plan
from dbnasr.features.front_end import checked_grid, front_end_config, parse_front_end
from dbnasr.model.topology import load_topology
from dbnasr.scoring.experiment import read_experiment
from dbnasr.scoring.pairing import Place
from dbnasr.support.bundled import ROOT
from dbnasr.support.config import parse_yaml
from tests import surface
from tests.cli.tones import tones

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
TUTORIAL = ROOT / "docs/tutorial.md"
FENCE = re.compile(r"^ *```(\w*)\n(.*?)^ *```$", re.MULTILINE | re.DOTALL)

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)


def blocks(page, *languages):
    return [textwrap.dedent(text) for language, text in FENCE.findall(page.read_text()) if language in languages]


def prose(page):
    return FENCE.sub("", page.read_text())


def shell_commands(page):
    """The words of each simple command in the page's shell blocks, less its redirections."""
    for block in blocks(page, "sh", "bash", "shell", "console"):
        for line in block.replace("\\\n", " ").splitlines():
            lexer = shlex.shlex(line, posix=True, punctuation_chars="&|;<>")
            lexer.whitespace_split, words, redirected = True, [], False
            for word in [*lexer, ";"]:
                if word in ("&&", "||", "|", ";", "&"):
                    yield from [words] * bool(words)
                    words = []
                elif not redirected and word[:1] not in ("<", ">") and (words or word not in ("$", "do", "then")):
                    words.append(word)
                redirected = word[:1] in ("<", ">")


def follow_tutorial(folder, cli, wanted):
    """Save its files, and run the wanted commands, less their downloads. Returns what each printed."""
    for block in blocks(TUTORIAL, "yaml"):
        (folder / re.match(r"# (\S+)", block)[1]).write_text(block)
    commands = [[word for word in words[1:] if word != "--download"] for words in shell_commands(TUTORIAL)]
    with pytest.MonkeyPatch.context() as patch:
        patch.chdir(folder)
        return {words[0]: cli(*words).stdout for words in commands if wanted(words)}


def is_on_fsdd(words):
    return bool({"fsdd", "level.yaml"} & {*words})


@pytest.fixture(scope="module")
def tutorial(tmp_path_factory, cli):
    """The folder in which the tutorial was followed on a few tones, and what each command printed."""
    folder = tmp_path_factory.mktemp("tutorial")
    for index, path in enumerate(sorted(tones(folder / "tones", 24).glob("*.wav"))):
        (place := folder / "recordings" / ("low", "high")[index % 2]).mkdir(parents=True, exist_ok=True)
        shutil.copy(path, place / f"speaker{index // 8}_nohash_{index}.wav")
    shutil.copy(folder / "tones/u01.wav", folder / "new.wav")
    return folder, follow_tutorial(folder, cli, lambda words: not is_on_fsdd(words))


def test_the_tutorial_leads_to_a_verdict_a_report_and_a_word(tutorial):
    folder, printed = tutorial
    assert "energy (hidden): no difference shown from hmm" in printed["compare"]
    assert printed["score"].startswith("WER 0.00% (0/8)")
    assert all("energy" in (folder / name).read_text() for name in ("report.html", "exp/report.html"))
    assert printed["recognize"] == "new.wav\thigh\n"


def assert_same_table(printed, shown, tolerance):
    """Another processor may round otherwise, and so move a few errors. Names, marks and sizes must be the same."""
    figure, table = r" +\d+\.\d+", printed.partition("\n\n")[0]
    assert re.sub(figure, "", table).split() == re.sub(figure, "", shown).split()
    measured, expected = (list(map(float, re.findall(figure, text))) for text in (table, shown))
    assert measured == pytest.approx(expected, rel=tolerance)


@pytest.mark.slow
def test_the_tutorials_figures_on_speech_commands(cli, tmp_path):
    if not (corpus := os.environ.get("DBNASR_SPEECH_COMMANDS")):
        pytest.skip("set DBNASR_SPEECH_COMMANDS to the folder of that corpus's test set")
    (tmp_path / "recordings").symlink_to(os.path.abspath(corpus))
    printed = follow_tutorial(tmp_path, cli, lambda words: "commands" in words)["compare"]
    assert_same_table(printed, blocks(TUTORIAL, "text")[0], 0.03)
    assert re.search(r"^> (.*?) \(WER", TUTORIAL.read_text(), re.MULTILINE)[1] in printed


@pytest.mark.slow
def test_the_tutorials_figures_on_fsdd_and_who_is_to_blame(shared, cli, tmp_path):
    (tmp_path / "corpora").symlink_to(shared / "corpora")
    assert_same_table(follow_tutorial(tmp_path, cli, is_on_fsdd)["compare"], blocks(TUTORIAL, "text")[1], 0.05)
    results, loss = read_experiment(tmp_path / "level"), Counter()
    for system, sign in ("energy", 1), ("hmm", -1):
        for utterance in results[Place(system, "observed")].score.utterances:
            loss[utterance.speaker] += sign * utterance.counts.errors
    assert loss["lucas"] > 0.8 * loss.total()


@pytest.mark.parametrize("page", [page for page in PAGES if blocks(page, "python")], ids=lambda page: page.name)
def test_python_examples_run(page, tutorial, monkeypatch):
    """In the tutorial's folder. A block may use what the page's earlier blocks defined."""
    code = compile(text := "\n".join(blocks(page, "python")), str(page), "exec")
    if "dask_jobqueue" in text:
        pytest.skip("the example needs a batch system")
    monkeypatch.chdir(tutorial[0])
    exec(code, defined := {})
    if "MLPClassifier" in text:
        assert defined["error_rates"] == {"alone": 0, "beside": 0}


@pytest.mark.slow
def test_the_readme_leads_from_a_corpus_to_a_word_error_rate(shared, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "corpora").symlink_to(shared / "corpora")  # so that there is nothing to download
    assert any((tmp_path / "corpora/fsdd").iterdir())
    own = [words for words in shell_commands(PAGES[0]) if words not in list(shell_commands(TUTORIAL))]
    printed = {words[1]: cli(*words[1:]).stdout for words in own if words[0] == "dbnasr"}
    assert int(re.match(r"WER \S+ \((\d+)/300\)", printed["score"])[1]) <= 4


@each_page
def test_yaml_snippets_load(page, tmp_path):
    for block in blocks(page, "yaml"):
        (path := tmp_path / "snippet.yaml").write_text(block)
        keys = parse_yaml(block, str(page)).tree
        if "systems" in keys:
            Plan(path, tmp_path, {})
        elif "streams" in keys:
            front_end = parse_front_end(config := front_end_config(path))
            checked_grid(config, front_end, front_end.sample_rate or 16000)
        elif "lm_weight" in keys or "word_penalty" in keys:
            read_settings(path, Settings())
        else:
            load_topology(path)


@each_page
def test_commands_flags_and_targets_exist(page, parse):
    targets = {path.parent.name for path in ROOT.glob("recipes/*/run.sh")}
    targets |= set(re.findall(r"^([\w-]+):", (ROOT / "Makefile").read_text() + "\nhelp:", re.MULTILINE))
    quoted = [span.split() for span in re.findall(r"`([^`]+)`", prose(page))]
    for program, *arguments in shell_commands(page):
        if program.endswith("dbnasr") and "--help" not in arguments:
            # A synopsis has its optional flags in brackets.
            parse([word.removesuffix("...").strip("[]") if "[-" in " ".join(arguments) else word for word in arguments])
    for program, *arguments in [*shell_commands(page), *filter(None, quoted)]:
        if program == "make":
            named = re.sub(r"-[Cf] \S+|\S+=.*", "", " ".join(arguments)).split()
            assert {name for name in named if name.islower() and name[0] != "-"} <= targets
    known = surface.commands()
    for words in quoted:
        if words[:1] == ["dbnasr"] and len(words) > 1 and re.fullmatch(r"[a-z][\w-]+", words[1]):
            command = known.get(" ".join(words[:3])) or known[" ".join(words[:2])]
            own = {"--help", *(name for flag in surface.flags(command) for name in flag.opts + flag.secondary_opts)}
            assert set(re.findall(r"(?<![\w-])--[a-z-]+", " ".join(words))) <= own, words


@each_page
def test_links_lead_somewhere(page):
    text = re.sub(r"`[^`]*`", "", prose(page))
    for link in re.findall(r"\]\(([^)\s]+)", text) + re.findall(r'(?:src|href)="([^"]+)"', text):
        name, _, anchor = link.partition("#")
        if "://" not in name:
            target = page.parent / name if name else page
            assert target.exists(), link
            headings = re.findall(r"^#+ (.*)", prose(target), re.MULTILINE) if anchor else []
            assert not anchor or anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings], link


@each_page
def test_the_source_files_that_a_page_names_exist(page):
    for name in re.findall(r"`(\w+/[\w/]+\.py)`", prose(page)):
        assert (ROOT / name).is_file() or (ROOT / "dbnasr" / name).is_file(), name


def test_the_architecture_lists_the_layers_that_are_enforced():
    (contract,) = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"]["contracts"]
    rows = re.findall(r"^\| (`[\w`, ]+`) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    assert [re.findall(r"\w+", row) for row in rows] == [layer.split(" | ") for layer in contract["layers"]]


def test_the_readme_links_to_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text()] == []


def test_the_readme_quotes_the_tutorials_answer():
    readme, tutorial = (re.findall(r"^> .*", page.read_text(), re.MULTILINE) for page in (PAGES[0], TUTORIAL))
    assert readme == tutorial != []
