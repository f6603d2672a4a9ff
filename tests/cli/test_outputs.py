"""Every command keeps the rule for outputs. A new command fails here until it is listed, and then until it does."""

import os
import re
import shutil
from pathlib import Path

import click
import pytest

import dbnasr
from dbnasr.cli.main import dbnasr as program
from tests.cli.tones import tones

TOPOLOGY = """\
variables:
  state: {type: chain, unit: word, states: 2}
  acoustics: {type: gaussian, stream: mfcc, parents: [state]}
training: {iterations: 2}
"""
FRONT_END = "streams: {mfcc: {type: mfcc, cepstra: 4, deltas: 0}}"
# What each writes goes under out/. The commands that add features to a data directory are tried on their picture.
RUNS = [
    "add-noise data -o out --snr 10",
    "align model data -o out",
    "align model data -o out --format mlf",
    "align model data -o out --format npy",
    "align model data -o out --format textgrid",
    "align model data -o out --format textgrid --by recording",
    "align model data -o out --by recording",
    "compare words.yaml --train halves/train --test halves/test --runs 1 -o out",
    "data combine halves/train halves/test -o out",
    "data join data -o out",
    "data split data -o out --folds 2",
    "data subset data -o out --count 2",
    "decode model data -o out/hyp --ctm out/ctm --nbest 2 --grammar loop --write-lattices out/lattices",
    "draw words.yaml -o out/x.svg",
    "energy data/u00.wav --plot out/x.svg",
    "export-features data -o out",
    "export-features data -o out --format kaldi",
    "export-model model -o out",
    "import-model htk/hmmdefs -o out/model",
    "infer model data state -o out/table",
    "pitch-sift data/u00.wav --plot out/x.svg",
    "prepare folders recordings out",
    "prepare fsdd fsdd out",
    "prepare pairs recordings out",
    "prepare table table.csv out",
    "rate data/u00.wav --plot out/x.svg",
    "report experiment -o out/page.html",
    "rover data/text data/text -o out/voted",
    "search words.yaml data -o out/learnt.yaml --folds 2 --runs 1",
    "train-em words.yaml data -o out/model",
    "train-lm data -o out/lm",
    "tune model data -o out/weights --grammar loop",
]
STORE_RUNS = ["feat-extract front.yaml out", "import-features features/feats.scp out"]
# These need a large corpus or a synthesiser. They write as `prepare fsdd` does.
OTHER_CORPORA = {"an4", "aurora2", "librispeech", "speech-commands", "synthetic", "tidigits"}
# `init` writes only files that are missing.
REPLACE_NOTHING = {"check", "info", "init", "recognize", "schema", "score", "table"}
# The modules that may write or delete files themselves: the writer, and those with temporary or content-named files.
RAW_WRITERS = {"atomic", "ledger", "arpa_copy", "download", "recordings", "carrying", "extraction", "filling", "writer"}


def commands(group=program, prefix=""):
    context = click.Context(group)
    for name in group.list_commands(context):
        command = group.get_command(context, name)
        if isinstance(command, click.Group):
            yield from commands(command, f"{name} ")
        else:
            yield prefix + name, command


def contents(folder):
    return {path: path.read_bytes() for path in sorted(Path(folder).rglob("*")) if path.is_file()}


@pytest.fixture(scope="module")
def inputs(tmp_path_factory, cli):
    work = tmp_path_factory.mktemp("inputs")
    data = tones(work / "data")
    (data / "utt2spk").write_text("".join(f"u{index:02} speaker{index // 2}\n" for index in range(8)))
    (work / "words.yaml").write_text(TOPOLOGY)
    (work / "front.yaml").write_text(FRONT_END)
    (work / "table.csv").write_text("audio,text\ndata/u00.wav,low\n")
    for copy in "recordings/low/a.wav", "fsdd/1_ann_0.wav", "fsdd/1_ann_5.wav":
        (work / copy).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(data / "u00.wav", work / copy)
    (work / "recordings/low/a.txt").write_text("low")
    cli("feat-extract", work / "front.yaml", data)
    cli("data", "split", data, "-o", work / "halves", "--hold-out", 1)
    cli("train-em", work / "words.yaml", data, "-o", work / "model")
    cli("decode", work / "model", data, "-o", work / "experiment/hyp/words.txt")
    cli("export-model", work / "model", "-o", work / "htk")
    cli("export-features", data, "-o", work / "features")
    return work


@pytest.fixture
def here(inputs, monkeypatch):
    monkeypatch.chdir(inputs)
    shutil.rmtree("out", ignore_errors=True)
    return inputs


def test_every_command_is_tried_or_replaces_nothing():
    for name, command in commands():
        is_tried = any(run.startswith(f"{name} ") for run in RUNS + STORE_RUNS)
        writes = is_tried or name.removeprefix("prepare ") in OTHER_CORPORA
        assert writes or name in REPLACE_NOTHING, f"add a run of `{name}` to RUNS"
        flags = {flag for parameter in command.params for flag in parameter.opts}
        assert ("--force" in flags) == writes, name
        assert writes or not flags & {"--output", "--plot"}, name


def test_no_module_writes_past_the_atomic_writer():
    raw = re.compile(r"\.write_(text|bytes)\(|open\(.*\"[wax]\+?b?\"|os\.(replace|rename|remove)\(|rmtree|shutil\.move")
    modules = [path for path in Path(dbnasr.__file__).parent.rglob("*.py") if path.stem not in RAW_WRITERS]
    sources = {path: path.read_text() for path in modules}
    assert not [path for path, source in sources.items() if raw.search(source) and "tempfile" not in source]


@pytest.mark.parametrize("run", RUNS)
def test_a_command_replaces_its_own_output_and_no_other(here, cli, run):
    cli(*run.split())
    cli(*run.split())
    files = [path for path in contents("out") if not path.name.startswith(".") and "features" not in path.parts]
    # With the file that is written last as the only one left, a late refusal would show as new files.
    last = max(files, key=lambda path: (path.stat().st_mtime_ns, path.name))
    for path in set(files) - {last}:
        path.unlink()
    last.write_bytes(last.read_bytes() + b"\n# mine\n")
    before = contents("out")
    message = cli(*run.split(), fails=True).stderr
    assert re.search(rf"{re.escape(last.name)}: has changed since.*--force", message)
    assert contents("out") == before
    cli(*run.split(), "--force")
    assert not last.read_bytes().endswith(b"# mine\n")
    assert all(path.exists() for path in files)


@pytest.mark.parametrize(
    "run, name",
    [
        ("align model data -o out --by recording --format textgrid", "u07.TextGrid"),
        ("align model data -o out --format mlf", "words.mlf"),
        ("compare words.yaml --train halves/train --test halves/test -o out", "RESULTS.md"),
        ("decode model data -o out/hyp", "hyp.json"),
        ("export-features data -o out", "feats.scp"),
        ("export-model model -o out", "dict"),
        ("prepare fsdd fsdd out", "lexicon.txt"),
        ("prepare table table.csv out", "segments"),
        ("train-em words.yaml data -o out/model", "model.checkpoint"),
        ("train-lm data -o out/words.yaml", "words.yaml"),
    ],
)
def test_a_users_file_stops_a_command_before_it_writes(here, cli, run, name):
    os.mkdir("out")
    Path("out", name).write_text("mine")
    assert re.search(rf"{name}: exists, and dbnasr has no record.*--force", cli(*run.split(), fails=True).stderr)
    assert contents("out") == {Path("out", name): b"mine"}


@pytest.mark.parametrize("run", STORE_RUNS)
def test_a_feature_store_does_not_replace_another_programs_index(here, cli, run):
    index = tones(Path("out")) / "features/index.json"
    index.parent.mkdir()
    index.write_text('{"mine": 1}')
    assert "--force" in cli(*run.split(), fails=True).stderr
    assert index.read_text() == '{"mine": 1}'
    cli(*run.split(), "--force")
    cli(*run.split())


@pytest.mark.parametrize("run", ["decode model data", "infer model data state", "train-lm data", "tune model data"])
def test_a_slip_costs_no_model_and_no_transcripts_that_dbnasr_wrote(here, cli, run):
    os.mkdir("out")
    shutil.copy("model", "out/model")
    assert "is a model" in cli(*run.split(), "-o", "out/model", fails=True).stderr
    assert "part of a data directory" in cli(*run.split(), "-o", "halves/test/text", fails=True).stderr
    assert "one of the inputs" in cli(*run.split(), "-o", "data/text", "--force", fails=True).stderr


def test_new_noise_removes_the_earlier_audio_but_not_a_users_file_among_it(here, cli):
    cli("add-noise", "data", "-o", "out", "--snr", 10)
    cli("add-noise", "data", "-o", "out", "--snr", 5)
    (earlier,) = Path("out/audio").iterdir()
    (earlier / "mine.wav").write_text("mine")
    cli("add-noise", "data", "-o", "out", "--snr", 0)
    assert [path.name for path in earlier.glob("[!.]*")] == ["mine.wav"]


def test_python_writers_take_force(here, tmp_path):
    model = dbnasr.load_model("model")
    sets = {"train": "halves/train", "test": "halves/test", "runs": 1}
    for name, write in {
        "model": lambda path, **force: model.save(path, **force),
        "lm": lambda path, **force: dbnasr.train_lm(["low high"], path, **force),
        "RESULTS.md": lambda path, **force: dbnasr.compare(["words.yaml"], output=path.parent, **sets, **force),
    }.items():
        (tmp_path / name).write_text("mine")
        with pytest.raises(dbnasr.UserError, match="force=True"):
            write(tmp_path / name)
        assert (tmp_path / name).read_text() == "mine"
        write(tmp_path / name, force=True)
        assert (tmp_path / name).read_bytes() != b"mine"


def test_ids_and_words_stay_text_in_spreadsheets(here, cli):
    data = tones(Path("out/data"), count=2)
    (data / "utt2spk").unlink()
    (data / "wav.scp").write_text('=1+1 u00.wav\n"=2" u01.wav\n')
    (data / "text").write_text('=1+1 low\n"=2" high @word\n')
    cli("feat-extract", "front.yaml", data)
    cli("infer", "model", data, "state", "-o", "out/table")
    cli("align", "model", data, "-o", "out", "--unknown", "garbage")
    for table in "table", "fit.tsv":
        rows = [line.split("\t") for line in Path("out", table).read_text().splitlines()[1:]]
        assert {row[0] for row in rows} == {"'=1+1", '"""=2"""'}
    assert "\t'@word\t" in Path("out/fit.tsv").read_text()
