"""What training reads, prepared in one way for `train-em`, `check` and `dbnasr.train`."""

import logging
from collections.abc import Collection, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from dbnasr.data.problems import Findings, find_problems
from dbnasr.data.words.lexicon import SILENCE, Lexicon, Lexicons, Unknown, check_words, read_lexicons
from dbnasr.data.words.normaliser import VERBATIM, Normalisation, respelt
from dbnasr.engine.streams import check_stream
from dbnasr.features.features import Features
from dbnasr.features.store.index import FOLDER, INDEX
from dbnasr.features.store.reader import load_features
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.model.chain import CounterSpec
from dbnasr.model.model import Model
from dbnasr.model.overrides import with_overrides
from dbnasr.model.topology import Topology, load_topology
from dbnasr.support.errors import UserError
from dbnasr.training.train import vocabulary

log = logging.getLogger(__name__)


class TrainingInputs(NamedTuple):
    """The positional arguments of `train`."""

    topology: Topology
    features: Features
    transcripts: Transcripts  # as the lexicon spells them
    lexicon: Lexicon | None


@dataclass
class ReadInputs:
    """Those of training's files that could be read, and what is wrong with them."""

    found: Findings
    features: Features | None = None
    lexicon: Lexicon | None = None
    topology: Topology | None = None


def with_iterations(overrides: Iterable[str], iterations: int | None) -> list[str]:
    """The topology's overrides, followed by the one that `--iterations` stands for."""
    if iterations is None:
        return list(overrides)
    return [*overrides, f"training.iterations={iterations}"]


def check_adaptation_options(*options: object) -> None:
    """Refuse `init`, `iterations` and `boundaries`, which have a meaning only with a topology."""
    if any(option is not None for option in options):
        problem = "a trained model is adapted by MAP, which takes no --init, --iterations or --boundaries"
        raise UserError(problem, "Leave them out, or give a topology to train anew.")


def prepared_for_adaptation(trained: Model, overrides: Iterable[str], lexicon: Lexicon | None) -> Model:
    """The model with its overrides, and with a lexicon's words beside its own."""
    trained = with_overrides(trained, list(overrides))
    return trained.with_lexicon(lexicon, keep_words=True) if lexicon else trained


def inputs_in_memory(
    topology: Topology,
    features: Features,
    transcripts: Transcripts,
    lexicon: Lexicon | None,
    normalisation: Normalisation,
) -> TrainingInputs:
    """Prepare what is already loaded, and warn of likely mistakes."""
    transcripts = _in_lexicon_spelling(transcripts, lexicon, normalisation)
    for warning in _likely_mistakes(topology, transcripts):
        log.warning("%s", warning)
    return TrainingInputs(topology, features, transcripts, lexicon)


def inputs_from_files(
    data: Path,
    topology: str,
    overrides: Iterable[str],
    lexicon: Lexicons,
    hide: Collection[str],
    unknown: Unknown = "refuse",
    normalisation: Normalisation = VERBATIM,
) -> TrainingInputs:
    """Read what training needs, or raise one error that lists every problem. Training itself checks the frames."""
    found = find_problems(data, thorough=False)
    inputs = read_inputs(found, lexicon, topology, overrides, hide, normalisation, unknown)
    if found.data and not inputs.features:
        with collecting(found.errors):
            load_features(found.data)  # for its message
    needs_text = not inputs.topology or inputs.topology.spec.transcripts
    if found.data and not found.data.has_text and needs_text:
        found.errors.append(UserError("has no file 'text'", "Add one, with an id and words on each line.", data))

    errors = distinct(found.errors)
    if len(errors) > 1:
        raise UserError("\n  ".join([f"{len(errors)} problems:", *map(str, errors)]))
    if errors:
        raise errors[0]
    for warning in found.warnings:
        log.warning("%s", warning)
    assert inputs.topology and inputs.features
    return TrainingInputs(inputs.topology, inputs.features, found.transcripts or Transcripts(), inputs.lexicon)


def read_inputs(
    found: Findings,
    lexicon: Lexicons,
    topology: str | None,
    overrides: Iterable[str],
    hide: Collection[str],
    normalisation: Normalisation,
    unknown: Unknown = "refuse",
) -> ReadInputs:
    """Read all that can be read. Problems are added to `found`, whose transcripts get the lexicon's spelling."""
    inputs = ReadInputs(found)
    if found.data and (found.data.path / FOLDER / INDEX).exists():
        with collecting(found.errors):
            inputs.features = load_features(found.data)
    if lexicon:
        with collecting(found.errors):
            inputs.lexicon = read_lexicons(lexicon)
    if found.transcripts:
        found.transcripts = _in_lexicon_spelling(found.transcripts, inputs.lexicon, normalisation)
    transcripts = found.transcripts or Transcripts()
    if topology:
        with collecting(found.errors):
            inputs.topology = load_topology(topology, overrides)

    lexicon_is_unreadable = bool(lexicon) and not inputs.lexicon
    with collecting(found.errors):
        if inputs.topology and not lexicon_is_unreadable:
            vocabulary(inputs.topology, transcripts, {}, inputs.lexicon, unknown)
        elif inputs.lexicon and transcripts:
            check_words(inputs.lexicon.pronunciations, transcripts)
    if inputs.topology and inputs.features:
        for name in inputs.topology.observables:
            if name not in hide:
                with collecting(found.errors):
                    check_stream(inputs.topology, inputs.features, name)
    if inputs.topology:
        found.warnings += _likely_mistakes(inputs.topology, transcripts)
    return inputs


@contextmanager
def collecting(problems: list[UserError]) -> Iterator[None]:
    """An error ends the block, and is added to `problems`."""
    try:
        yield
    except UserError as error:
        problems.append(error)


def distinct(errors: list[UserError]) -> list[UserError]:
    """One error for each message."""
    return list({str(error): error for error in errors}.values())


def _in_lexicon_spelling(transcripts: Transcripts, lexicon: Lexicon | None, rules: Normalisation) -> Transcripts:
    return respelt(transcripts, rules, lexicon.pronunciations if lexicon else ())


def _likely_mistakes(topology: Topology, transcripts: Transcripts) -> Iterator[UserError]:
    """What is legal, but seldom meant."""
    edges = [(parent.name, child) for child, parents in topology.parents.items() for parent in parents]
    positional = topology.positional
    if all((parent in positional) == (child in positional) for parent, child in edges):
        first_chain = next(iter(topology.chains))
        first_observable = next(iter(topology.observables))
        problem = "no variable with a stream depends on a chain, so all words will sound alike"
        yield topology.error(first_observable, "parents", problem, f"Add `parents: [{first_chain}]`.")

    for counter in topology.named(CounterSpec):
        if all(parent != counter for parent, _ in edges):
            problem = f"nothing depends on the counter {counter}, which only adds states"
            remedy = f"For explicit durations, give {topology.chain_of(counter)} `parents: [{counter}(-1)]`."
            yield topology.error(counter, "of", problem, remedy)

    has_word_units = any(chain.unit == "word" for chain in topology.chains.values())
    has_silence = topology.spec.silence != "none"
    if has_word_units and has_silence and any(SILENCE in words for words in transcripts.values()):
        problem = f"the word '{SILENCE}' will share its states with silence"
        remedy = "If it marks pauses, leave it out: they are found unasked. If it is spoken, spell it otherwise."
        yield UserError(problem, remedy, transcripts.path)
