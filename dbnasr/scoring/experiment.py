"""An experiment's folder: hypotheses at `hyp/SYSTEM/CONDITION/PART.txt`, where the last levels are optional.

A system that was trained several times has a folder for each run: `hyp/SYSTEM/CONDITION/RUN/PART.txt`.
"""

import gc
import re
from collections import defaultdict
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cache
from pathlib import Path

from dbnasr.io.kaldi_text import read_transcripts
from dbnasr.scoring.pairing import Place
from dbnasr.scoring.references import References, read_references
from dbnasr.scoring.result import Result, pool, repeated
from dbnasr.scoring.score import TokensById, score
from dbnasr.scoring.sidecar import read_sidecar, sidecar_path
from dbnasr.scoring.spelling import ScoringRules
from dbnasr.support.atomic import remove, write_text
from dbnasr.support.errors import UserError
from dbnasr.support.text import composed

UNFINISHED = "unfinished"  # a file that marks an experiment whose hypotheses are being replaced
_FOLD_NAME = re.compile(r"fold\d+")  # of a part whose speakers were tested by a model of all the others


@contextmanager
def unfinished(experiment: Path) -> Iterator[None]:
    """Mark the experiment until the block succeeds. After a kill or an error, the mark stays."""
    mark = experiment / UNFINISHED
    write_text(mark, "dbnasr is at work here, or was stopped. The hypotheses under hyp/ may not belong together.\n")
    yield
    remove(mark)


def find_hypotheses(experiment: Path | str) -> dict[Place, list[Path]]:
    """The files of each system and condition, sorted by name with numbers by value, and `baseline` first."""
    if (Path(experiment) / UNFINISHED).is_file():
        problem = "is unfinished, so its hypotheses may mix earlier systems or folds with the present ones"
        remedy = "Wait for the `compare` or `search` that writes it, or run that again: it does only what is missing."
        raise UserError(problem, remedy, experiment)
    folder = Path(experiment) / "hyp"
    files = defaultdict(list)
    for pattern in "*.txt", "*/*.txt", "*/*/*.txt", "*/*/*/*.txt":
        for path in sorted(folder.glob(pattern)):
            levels = path.relative_to(folder).with_suffix("").parts
            if not any(level.startswith(".") for level in levels):
                files[Place(*map(composed, levels[:2]))].append(path)
    if not files:
        remedy = "Decode into EXP/hyp/SYSTEM/CONDITION/PART.txt, or give references and hypotheses: table REF HYP..."
        raise UserError("is not an experiment's folder with hypotheses under hyp/", remedy, experiment)
    for paths in files.values():
        depths = {len(path.parts) for path in paths}
        if len(depths) > 1:
            remedy = "Remove whichever is left from an earlier run, or move it into that folder as a part."
            raise UserError(f"would be pooled with the parts in {paths[-1].parent}", remedy, paths[0])
    order = sorted(files, key=lambda place: (place.system != "baseline", *map(_natural_order, place)))
    return {place: files[place] for place in order}


def read_experiment(
    experiment: Path | str, rules: ScoringRules | None = None, caseless: Collection[str] = ()
) -> dict[Place, Result]:
    """The result of each system in each condition. Those of `caseless` ignore letter case, whatever the rules."""
    rules = rules or ScoringRules()
    references = cache(read_references)
    results = {}
    with rare_garbage_collection():
        for place, paths in find_hypotheses(experiment).items():
            place_rules = replace(rules, ignore_case=True) if place.condition in caseless else rules
            results[place] = read_result(place, paths, place_rules, references)
    return results


@contextmanager
def rare_garbage_collection() -> Iterator[None]:
    """A large experiment is millions of small objects, none of them garbage."""
    thresholds = gc.get_threshold()
    gc.set_threshold(1_000_000)
    try:
        yield
    finally:
        gc.set_threshold(*thresholds)


def read_result(
    place: Place,
    paths: list[Path],
    rules: ScoringRules | None = None,
    references: Callable[[Path], References] = read_references,
) -> Result:
    """Score each file against the data that its HYP.json names, and pool the parts in each run's folder."""
    _check_one_topology(place, paths)
    runs = []
    for folder in sorted({path.parent for path in paths}, key=lambda folder: _natural_order(folder.name)):
        files = [path for path in paths if path.parent == folder]
        parts = [score_file(references(_data_of(path)), path, read_transcripts(path), rules) for path in files]
        if len(files) > 1 and all(_FOLD_NAME.fullmatch(path.stem) for path in files):
            for path, part in zip(files, parts, strict=True):
                part.folds = [{utterance.id: path.stem for utterance in part.score.utterances}]
        runs.append(pool(parts))
    return repeated(runs, str(place))


def _data_of(hypotheses: Path) -> Path:
    data = read_sidecar(hypotheses).data
    if data is None:
        remedy = "Write it with dbnasr decode or rover, or name the references: table REF HYP..."
        raise UserError(f"has no {sidecar_path(hypotheses).name} beside it that names its data", remedy, hypotheses)
    if not data.exists():
        raise UserError(f"its data, {data}, is gone", "Put it back, or decode again.", sidecar_path(hypotheses))
    return data.resolve()


def _check_one_topology(place: Place, paths: list[Path]) -> None:
    """Refuse runs that decoded the same part with different topologies.

    Parts may differ, as folds do by `choose`. Folds of one name are different parts if each run drew its own.
    """
    first_runs: dict[tuple[str, Path | None], tuple[Path, str]] = {}
    for path in paths:
        topology = read_sidecar(path).topology
        if topology is None:
            continue
        fold_data = _data_of(path) if _FOLD_NAME.fullmatch(path.stem) else None
        first_path, first_topology = first_runs.setdefault((path.name, fold_data), (path, topology))
        if topology != first_topology:
            problem = f"comes from another topology than {first_path}, so the two are not runs of {place.system}"
            raise UserError(problem, "Train and decode every run again, or give each topology its own row.", path)


def score_file(references: References, path: Path, hypotheses: TokensById, rules: ScoringRules | None = None) -> Result:
    """The result of the hypotheses read from `path`, with the parameter count of any HYP.json beside it."""
    said, heard = (rules or ScoringRules()).apply(references.words, hypotheses)
    scored = score(said, heard, references.speakers, (references.path, path))
    return Result([scored], read_sidecar(path).parameters, references.notes)


def name_systems(arguments: Sequence[str]) -> dict[str, list[Path]]:
    """Each system's runs, from `NAME=FILE`. A bare path is one system, named by what differs from the other paths."""
    named_paths = [_name_and_path(argument) for argument in arguments]
    labels = iter(_distinct_labels([path for name, path in named_paths if not name]))
    systems: dict[str, list[Path]] = {}
    labelled = set()  # the systems that were named after their paths
    for given_name, path in named_paths:
        name = composed(given_name or next(labels))
        if name in labelled or (not given_name and name in systems):
            remedy = "Name each as NAME=FILE, with one name for the runs of one system."
            raise UserError(f"two systems would be called '{name}'", remedy, path)
        if not given_name:
            labelled.add(name)
        runs = systems.setdefault(name, [])
        if any(run.resolve() == path.resolve() for run in runs):
            problem = f"is given twice for {name}, whose runs would seem to agree better than they do"
            raise UserError(problem, "Give each training run's file once.", path)
        runs.append(path)
    return systems


def _name_and_path(argument: str) -> tuple[str, Path]:
    """The name is empty for a bare path."""
    if Path(argument).exists():
        return "", Path(argument)
    name, _, path = argument.partition("=")
    return (name, Path(path)) if path else ("", Path(name))


def _distinct_labels(paths: list[Path]) -> list[str]:
    """Each path without its extension, and without the levels that all have."""
    if not paths:
        return []
    all_levels = [(*path.parent.parts, path.stem) for path in paths]
    shared = set.intersection(*map(set, all_levels))
    labels = []
    for levels in all_levels:
        distinct = [level for level in levels if level not in shared]
        labels.append("/".join(distinct) or levels[-1])
    return labels


def _natural_order(name: str) -> list[str | int]:
    """A key that sorts numbers by their value."""
    pieces = re.split(r"(\d+)", name)  # The odd ones are numbers.
    return [int(piece) if position % 2 else piece for position, piece in enumerate(pieces)]
