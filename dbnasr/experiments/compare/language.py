"""The keys of a plan, the YAML file that describes an experiment. docs/compare.md explains each.

A plan has *tasks*, each a corpus with its way of testing. A task has *systems*, the table's rows, and test
*conditions*, its columns. A task's key that stands at the top holds for every task that does not give it.
"""

import json
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta

from dbnasr.decoding.settings import Settings
from dbnasr.support.bounds import DEFAULT_SEED, FOLDS, NBEST, RUNS, SEED, Unknown

Several = str | tuple[str, ...]  # one, or a list
Overrides = Several | dict[str, Any]  # as KEY.PATH=VALUE, or as a mapping of the same
Choices = dict[str, Annotated[tuple[str, ...], Meta(min_length=1)]]  # by key of the topology


CLEAN = "clean"  # Unless a condition has this name, it stands for the speech as it is.


class NoiseSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """What is added to speech, as by `dbnasr add-noise`. Without `snr`, nothing is."""

    noise: str | None = None
    snr: Annotated[float, Meta(ge=-100, le=100)] | None = None
    band: tuple[float, float] | None = None
    filter: str | None = None


TrainConditions = str | tuple[str | NoiseSpec, ...]  # conditions by name, or noises in which nothing is tested


class SystemSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A row: a topology, or a vote among other rows."""

    topology: str | None = None
    set: Overrides = ()  # as `--set`, after the task's
    choose: Choices | None = None
    front_end: str | None = None
    front_end_set: Overrides = ()
    hide: Several | None = None
    train_conditions: TrainConditions | None = None
    adapt: bool | None = None
    against: str | None = None  # another row, to be the baseline of its size
    rover: tuple[str, ...] = ()
    nbest: Annotated[int, Meta(ge=NBEST.low, le=NBEST.high)] = 0  # The vote is among lists of this length.
    about: str | None = None
    published: str | None = None


class ConditionSpec(NoiseSpec, frozen=True, forbid_unknown_fields=True):
    """A column: the test speech, as it is or in noise."""

    test: Several = ()  # in place of the task's
    joined: bool = True  # whether the task's `join` applies
    hide: Several | None = None
    weights: Settings | None = None  # in place of the tuned ones


class Join(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Connected speech of single words, as by `dbnasr data join`."""

    pauses: Annotated[float, Meta(ge=0, le=1)] = 0.5
    train: bool = True  # If not, training takes the utterances of one word.


class ClaimSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A statement to test. A side is SYSTEM/COLUMN, or a system alone for its first column."""

    claim: str
    system: str
    relation: Literal["better", "worse", "alike"] = msgspec.field(name="is")
    than: str
    published: str | None = None


class TaskSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A corpus, how it is split and recognised, and what is compared on it."""

    corpus: str | None = None  # its name in RESULTS.md
    data: Several | None = None
    folds: Annotated[int, Meta(ge=FOLDS.low)] | None = None
    train: Several | None = None
    dev: Several | None = None
    test: Several | None = None  # each is decoded on its own, and their errors are pooled
    same_speakers: bool | None = None  # whether a test speaker may be heard in training
    speaker_pattern: str | None = None
    join: Join | None = None
    front_end: str | None = None
    front_end_set: Overrides | None = None
    lexicon: Several | None = None
    test_lexicon: Several | None = None  # one for all test sets, or one for each
    unknown: Unknown | None = None
    ignore_case: bool | None = None
    ignore_punctuation: bool | None = None
    lm: str | None = None
    grammar: str | None = None
    beam: Annotated[float, Meta(gt=0)] | None = None  # of the search, in development and in the test
    hide: Several | None = None
    reduce: bool | None = None  # whether a hidden system is also tested as a diagonal model
    set: Overrides | None = None
    choose: Choices | None = None
    from_baseline: bool | None = None  # whether training starts from the first pass's alignment
    rescore: bool | None = None  # whether decoding keeps to the first pass's lattices
    train_conditions: TrainConditions | None = None  # each training utterance gets the noise of one of them
    dev_condition: Several | None = None  # likewise in development; by default each condition is tuned in its own
    systems: dict[str, str | SystemSpec] | None = None
    conditions: dict[str, ConditionSpec | None] | None = None
    means: dict[str, tuple[str, ...]] | None = None
    claims: tuple[ClaimSpec, ...] | None = None


class PlanSpec(TaskSpec, frozen=True, forbid_unknown_fields=True, kw_only=True):
    """A plan's file."""

    title: str | None = None
    about: str | None = None  # Markdown
    runs: Annotated[int, Meta(ge=RUNS.low, le=RUNS.high)] = 3
    seed: Annotated[int, Meta(ge=SEED.low)] = DEFAULT_SEED
    equal_size: bool = True
    accuracy: bool = False
    tasks: dict[str, TaskSpec] | None = None


def system_specs(task: TaskSpec) -> dict[str, SystemSpec]:
    """A task's rows. A topology alone stands for a whole entry."""
    entries = task.systems or {}
    return {name: SystemSpec(entry) if isinstance(entry, str) else entry for name, entry in entries.items()}


def condition_specs(task: TaskSpec) -> dict[str, ConditionSpec]:
    """A task's conditions. Without any, it has one: the speech as it is, under the empty name."""
    entries = task.conditions or {"": None}
    return {name: entry or ConditionSpec() for name, entry in entries.items()}


def several(value: Several | None) -> tuple[str, ...]:
    """A key that takes one text or a list, as a tuple."""
    return (value,) if isinstance(value, str) else tuple(value or ())


def assignments(overrides: Overrides | None, prefix: str = "") -> tuple[str, ...]:
    """As KEY.PATH=VALUE. A mapping that is nested as in the file changes the keys that it names, and keeps the rest."""
    if not isinstance(overrides, dict):
        return several(overrides)
    texts: list[str] = []
    for key, value in overrides.items():
        path = f"{prefix}{key}"
        section, *below = path.split(".")
        holds_keys = not below or (section in ("variables", "streams") and len(below) == 1)
        if isinstance(value, dict) and holds_keys:
            texts += assignments(value, f"{path}.")
        elif isinstance(value, str):
            texts.append(f"{path}={value}")
        else:
            texts.append(f"{path}={json.dumps(value, ensure_ascii=False)}")
    return tuple(texts)
