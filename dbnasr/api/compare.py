"""`dbnasr.compare`. What is given in memory is written into the experiment's folder, where the command finds it."""

import json
import os
import tempfile
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

import numpy as np
import yaml

from dbnasr.api import arguments
from dbnasr.api.arguments import File, Names, Pronunciations, Source
from dbnasr.api.data import Data, features_of, transcripts_of, unknown_speakers_of
from dbnasr.api.results import Comparison
from dbnasr.audio.utterance import Utterance
from dbnasr.data.datadir import write_data_dir
from dbnasr.data.utterance_labels import UtteranceLabels
from dbnasr.data.words.lexicon import write_lexicon
from dbnasr.experiments.compare import run
from dbnasr.experiments.compare.outputs import check_experiment
from dbnasr.experiments.compare.plan import Plan, name_topologies
from dbnasr.features.extractors.label import LabelStream, labels_of
from dbnasr.features.extractors.stream import Stream
from dbnasr.features.front_end import FrontEnd
from dbnasr.features.store.extraction import extract_features
from dbnasr.features.store.importing import Matrix, store_imported
from dbnasr.features.store.index import FOLDER, INDEX
from dbnasr.scoring.verdicts import verdict_sentences
from dbnasr.support import bounds
from dbnasr.support.atomic import remove, write_text
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import forcing
from dbnasr.support.text import escaped

_NOT_IN_AN_ID = r"[\s%]"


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
    lexicon: Pronunciations | None = None,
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
    with _experiment_folder(output) as place, forcing(force):
        folder = Path(place)
        check_experiment(folder)
        given = folder / "given"
        planned = Plan(
            arguments.optional_path(plan or None, "plan"),
            folder,
            folds=arguments.optional_whole(folds, "folds", bounds.FOLDS),
            runs=arguments.optional_whole(runs, "runs", bounds.RUNS),
            seed=arguments.optional_whole(seed, "seed", bounds.SEED),
            unknown=None if unknown is None else arguments.choice(unknown, "unknown", bounds.Unknown),
            speaker_pattern=None if speaker_pattern is None else arguments.text(speaker_pattern, "speaker_pattern"),
            overrides=arguments.names(overrides, "overrides"),
            only=arguments.names(task, "task"),
            hide=tuple(arguments.names(hide, "hide")),
            lm=arguments.optional_path(lm, "lm"),
            grammar=arguments.grammar(grammar),
            ignore_case=ignore_case,
            ignore_punctuation=ignore_punctuation,
            from_baseline=from_baseline,
            rescore=rescore,
            systems=_systems(topologies, given),
            data=_speech(data, given / "data"),
            train=_speech(train, given / "train"),
            test=_speech(test, given / "test"),
            dev=_speech(dev, given / "dev"),
            lexicon=_lexicon(lexicon, given / "lexicon.txt"),
            front_end=front_end and _yaml_file(front_end, "front_end", given / "features" / "front-end.yaml"),
        )
        with arguments.executor(jobs, scheduler) as executor:
            results = run.compare(planned, executor)
    return Comparison(
        verdicts=tuple(verdict_sentences(results.table, results.accuracy).values()),
        table=json.loads(results.rendered("json")),
        text=results.rendered(),
    )


def _experiment_folder(output: File | None) -> AbstractContextManager[Path | str]:
    if output:
        return nullcontext(arguments.path(output, "output"))
    return tempfile.TemporaryDirectory(prefix="dbnasr-")


def _systems(topologies: Any, folder: Path) -> dict[str, str]:
    """Each system's file or bundled name. A dictionary is written into the folder."""
    if isinstance(topologies, Mapping):
        return {
            str(name): _yaml_file(topology, f"topologies[{name!r}]", folder / f"{escaped(str(name))}.yaml")
            for name, topology in topologies.items()
        }
    if isinstance(topologies, str | os.PathLike) or not isinstance(topologies, Iterable):
        topologies = [topologies]
    files = [
        _yaml_file(topology, f"topologies[{index}]", folder / f"system{index + 1}.yaml")
        for index, topology in enumerate(topologies)
    ]
    return name_topologies(files)


def _yaml_file(given: Source, name: str, path: Path) -> str:
    """The file or bundled name that was given, or else `path`, to which the dictionary is written."""
    source = arguments.source(given, name)
    if isinstance(source, str):
        return source
    plain = json.loads(json.dumps(dict(source), default=str))  # Tuples become lists, and paths strings.
    write_text(path, yaml.safe_dump(plain, sort_keys=False))
    return str(path)


def _paths(given: Any, name: str) -> Any:
    """None, a path or, as in a plan, a list of them."""
    for item in given if isinstance(given, list | tuple) else [given]:
        arguments.optional_path(item, name)
    return given


def _lexicon(given: Any, path: Path) -> Any:
    if not isinstance(given, Mapping):
        return _paths(given, "lexicon")
    write_lexicon(path, arguments.lexicon(given))
    return path


def _speech(given: Any, folder: Path) -> Any:
    """For a `Data`, the directory that it came from, or else a new one with its arrays as imported features."""
    if not isinstance(given, Data):
        return _paths(given, folder.name)
    features = features_of(given)
    transcripts = transcripts_of(given)
    if features.directory:
        return features.directory

    utterances = _utterances(given, folder.name)
    text = {utterance.id: transcripts[name] for name, utterance in utterances.items() if name in transcripts}
    label_streams, label_files = _label_streams(given, [utterance.id for utterance in utterances.values()])
    directory = write_data_dir(folder, list(utterances.values()), text, utterance_labels=label_files)
    remove(folder / FOLDER / INDEX, Kind.INTERNAL)
    for stream, arrays in given.streams.items():
        if stream in label_streams:
            continue
        matrices = {
            utterance.id: Matrix(frames, given.frame_shift, "USER")
            for utterance, frames in zip(utterances.values(), arrays, strict=True)
        }
        store_imported(directory, stream, matrices.__getitem__)
    if label_streams:
        extract_features(FrontEnd(streams=label_streams), folder)
    return folder


def _label_streams(data: Data, ids: list[str]) -> tuple[dict[str, Stream], UtteranceLabels]:
    """The streams of labels, with their files. As mere numbers, two sets' labels could be mistaken for each other."""
    streams: dict[str, Stream] = {}
    files = {}
    for name, arrays in data.streams.items():
        labels = labels_of(features_of(data).settings.get(name))
        if labels is None:
            continue
        file = f"utt2label{len(streams) + 1}"
        streams[name] = LabelStream(file=file, values=tuple(labels))
        numbers = {key: frames[0, 0] for key, frames in zip(ids, arrays, strict=True) if len(frames)}
        files[file] = {key: labels[int(number)] for key, number in numbers.items() if not np.isnan(number)}
    return streams, files


def _utterances(data: Data, role: str) -> dict[str, Utterance]:
    """By their names in `data`, the utterances with ids and speakers that a data directory can hold."""
    # Default ids are mere numbers, which would make utterance 0 of `train` and of `test` the same recording.
    has_default_ids = data.ids == [str(index) for index in range(len(data))]
    prefix = f"{role}-" if has_default_ids else ""
    unknown_speakers = unknown_speakers_of(data)
    utterances = {}
    for name, speaker in zip(data.ids, data.speakers, strict=True):
        stored_id = prefix + escaped(name, _NOT_IN_AN_ID)
        if speaker in unknown_speakers:
            utterances[name] = Utterance(stored_id, stored_id)
        elif speaker == name:
            utterances[name] = Utterance(stored_id, stored_id, speaker_confirmed=True)
        else:
            utterances[name] = Utterance(stored_id, escaped(speaker, _NOT_IN_AN_ID), speaker_confirmed=True)
    return utterances
