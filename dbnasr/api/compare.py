"""`dbnasr.compare`. What is given in memory is written into the experiment's folder, where the command finds it."""

import json
import os
import tempfile
from collections.abc import Mapping, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any, get_args

import yaml

from dbnasr.api import arguments
from dbnasr.api.arguments import File, Names, Words
from dbnasr.api.data import Data, features_of, transcripts_of, unknown_speakers_of
from dbnasr.api.results import Comparison
from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import write_data_dir
from dbnasr.data.words.lexicon import Unknown, write_lexicon
from dbnasr.experiments.compare import run
from dbnasr.experiments.compare.outputs import check_experiment
from dbnasr.experiments.compare.plan import Plan, name_topologies
from dbnasr.features.store.importing import Matrix, store_imported
from dbnasr.features.store.index import FOLDER, INDEX
from dbnasr.scoring.verdicts import verdict_sentences
from dbnasr.support.atomic import remove, write_text
from dbnasr.support.errors import UserError, suggest
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import forcing
from dbnasr.support.text import escaped

Source = File | Mapping[str, Any]


def compare(
    topologies: Sequence[File] | Mapping[str, Source] = (),
    *,
    data: File | Data | None = None,
    folds: int | None = None,
    train: File | Data | None = None,
    test: File | Data | None = None,
    dev: File | Data | None = None,
    output: File | None = None,
    plan: File | None = None,
    task: Names = (),
    speaker_pattern: str | None = None,
    front_end: Source | None = None,
    lexicon: File | Mapping[str, str | Sequence[Words]] | None = None,
    unknown: str | None = None,
    ignore_case: bool | None = None,
    ignore_punctuation: bool | None = None,
    lm: File | None = None,
    grammar: File | None = None,
    hide: Names = (),
    runs: int | None = None,
    from_baseline: bool | None = None,
    rescore: bool | None = None,
    overrides: Names = (),
    seed: int | None = None,
    jobs: int | None = None,
    scheduler: str | None = None,
    force: bool = False,
) -> Comparison:
    """Find out whether the other topologies beat the first, as `dbnasr compare` does.

    `topologies` is a list of files or bundled names, or a dictionary that names each file or dictionary. Without
    `output`, the work is done in a temporary folder and nothing is kept.
    """
    counts = {"folds": (folds, 2), "runs": (runs, 1), "seed": (seed, 0)}
    keys: dict[str, Any] = {key: arguments.whole(n, key, least) for key, (n, least) in counts.items() if n is not None}
    if unknown not in (None, *get_args(Unknown)):
        raise UserError(f"`unknown` is {unknown!r}", suggest(str(unknown), get_args(Unknown)))
    with nullcontext(output) if output else tempfile.TemporaryDirectory(prefix="dbnasr-") as place, forcing(force):
        folder = Path(place)
        check_experiment(folder)
        given = folder / "given"
        if isinstance(topologies, Mapping):
            systems = {
                str(name): _file(item, given / f"{escaped(str(name))}.yaml") for name, item in topologies.items()
            }
        else:
            listed = [topologies] if isinstance(topologies, str | os.PathLike) else topologies
            files = [_file(item, given / f"system{number}.yaml") for number, item in enumerate(listed, 1)]
            systems = name_topologies(files)
        for key, speech in {"data": data, "train": train, "test": test, "dev": dev}.items():
            keys[key] = _directory(speech, given / key) if isinstance(speech, Data) else speech
        if isinstance(lexicon, Mapping):
            write_lexicon(given / "lexicon.txt", arguments.lexicon(lexicon))
            lexicon = given / "lexicon.txt"
        keys |= {"front_end": front_end and _file(front_end, given / "features" / "front-end.yaml"), "lexicon": lexicon}
        keys |= {"speaker_pattern": speaker_pattern, "lm": lm, "grammar": grammar, "hide": tuple(arguments.names(hide))}
        keys |= {"only": arguments.names(task), "unknown": unknown, "from_baseline": from_baseline, "rescore": rescore}
        keys |= {"ignore_case": ignore_case, "ignore_punctuation": ignore_punctuation}
        planned = Plan(Path(plan) if plan else None, folder, systems, arguments.names(overrides), **keys)
        with arguments.executor(jobs, scheduler) as executor:
            found = run.compare(planned, executor)
    verdicts = tuple(verdict_sentences(found.table, found.accuracy).values())
    return Comparison(verdicts=verdicts, table=json.loads(found.rendered("json")), text=found.rendered())


def _file(given: Source, path: Path) -> str:
    if isinstance(source := arguments.source(given), str):
        return source
    write_text(path, yaml.safe_dump(json.loads(json.dumps(dict(source), default=str)), sort_keys=False))
    return str(path)


def _directory(data: Data, folder: Path) -> Path:
    """The data directory that it came from, or else a new one with its arrays as imported features."""
    features, transcripts = features_of(data), transcripts_of(data)
    if features.directory:
        return features.directory
    # A name that was made up from the utterance's place says nothing of who spoke, or of which recording it is.
    numbered = data.ids == list(map(str, range(len(data))))
    prefix = f"{folder.name}-" if numbered else ""
    ids = {name: prefix + escaped(name, r"[\s%]") for name in data.ids}
    unknown = unknown_speakers_of(data)
    utterances = []
    for name, speaker in zip(data.ids, data.speakers, strict=True):
        if speaker in unknown:
            utterances.append(Utterance(ids[name], ids[name]))
        elif speaker == name:
            utterances.append(Utterance(ids[name], ids[name], speaker_confirmed=True))
        else:
            utterances.append(Utterance(ids[name], escaped(speaker, r"[\s%]"), speaker_confirmed=True))
    written = write_data_dir(
        folder, utterances, {ids[name]: words for name, words in transcripts.items() if name in ids}
    )
    remove(folder / FOLDER / INDEX, Kind.INTERNAL)
    for stream, arrays in data.streams.items():
        matrices = {
            name: Matrix(values, data.frame_shift, "USER") for name, values in zip(ids.values(), arrays, strict=True)
        }
        store_imported(written, stream, matrices.__getitem__)
    return folder
