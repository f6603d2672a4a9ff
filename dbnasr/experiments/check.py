"""Everything that stands between a data directory and training or decoding, at once."""

from collections.abc import Collection, Iterable
from pathlib import Path

import numpy as np

from dbnasr.audio.utterance import AudioOptions
from dbnasr.data.problems import Findings, find_problems
from dbnasr.data.words.lexicon import (
    SILENCES,
    AddedLexicons,
    Lexicon,
    Lexicons,
    Unknown,
    check_words,
    without_unknown,
)
from dbnasr.data.words.normaliser import Normalisation
from dbnasr.decoding.preparation import open_model
from dbnasr.decoding.wording import match_wording
from dbnasr.engine.batches import Words, engine_for, layout_of
from dbnasr.engine.compatibility import as_trained, roles_for
from dbnasr.engine.frames import find_roles, scan
from dbnasr.features.features import Features
from dbnasr.features.store.index import FOLDER, INDEX
from dbnasr.graph.network import build_network
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.lm.word_graph import isolated
from dbnasr.model.file import load_model
from dbnasr.model.model import Model, Spelling
from dbnasr.model.topology import Topology
from dbnasr.support.errors import UserError, some
from dbnasr.training.inputs import ReadInputs, collecting, distinct, read_inputs
from dbnasr.training.start import flat_start
from dbnasr.training.train import vocabulary


def check(
    data: Path,
    *,
    lexicon: Lexicons = None,
    topology: str | None = None,
    overrides: Iterable[str] = (),
    model: Path | None = None,
    hide: Collection[str] = (),
    ignore_case: bool = False,
    ignore_punctuation: bool = False,
    audio: AudioOptions | None = None,
) -> Findings:
    """Read the lists, the audio and the features, and hold them against a lexicon, and a topology or a model."""
    keep_words = isinstance(lexicon, AddedLexicons)
    if keep_words and not model:
        raise UserError("--keep-words adds a lexicon to a model's words", "Give --model too.")
    normalisation = Normalisation(ignore_case, ignore_punctuation)
    found = find_problems(data, audio)
    written = found.transcripts or Transcripts()
    inputs = read_inputs(found, None if keep_words else lexicon, topology, overrides, hide, normalisation)
    if found.data and not (found.data.path / FOLDER / INDEX).exists() and (topology or model):
        problem = "has no features, so its streams and its lengths are not checked"
        found.warnings.append(UserError(problem, "Make them with `dbnasr feat-extract`.", data))
    if inputs.topology and inputs.features:
        _try_topology(inputs.topology, inputs.features, inputs, hide)
    if model:
        with collecting(found.errors):
            trained = open_model(model, lexicon) if keep_words else load_model(model)
            if not inputs.lexicon:
                found.transcripts = match_wording(trained, written, normalisation).spelt
            _try_model(trained, inputs, hide)
    found.errors = distinct(found.errors)
    return found


def dry_run(
    topology: Topology,
    features: Features,
    transcripts: Transcripts,
    lexicon: Lexicon | None,
    hide: Collection[str] = (),
    unknown: Unknown = "refuse",
) -> Model:
    """Go as far as training does before its first iteration, and return the flat start."""
    spoken = _spoken(features, transcripts)
    lexicon = vocabulary(topology, transcripts, spoken, lexicon, unknown)
    spoken, roles = without_unknown(lexicon.pronunciations, spoken, unknown), find_roles(topology, features, hide)
    model = flat_start(roles, lexicon, features, spoken, garbage=unknown == "garbage")
    heard = isolated(sorted({word for words in spoken.values() for word in words}))
    engine_for(model, roles, [layout_of(model, [build_network(model, heard)])])
    return model


def _try_topology(topology: Topology, features: Features, inputs: ReadInputs, hide: Collection[str]) -> None:
    found, transcripts = inputs.found, inputs.found.transcripts or Transcripts()
    for name in [name for name in topology.observables if name not in hide]:
        with collecting(found.errors):
            _check_values(topology, features, name, found)
    if not (spoken := _spoken(features, transcripts)) or (inputs.lexicon is None and found.errors):
        return
    with collecting(found.errors):
        model = dry_run(topology, features, transcripts, inputs.lexicon, hide)
        heard = {word for words in spoken.values() for word in words}
        _check_lengths(model, features, spoken, found)
        used = {unit for word in heard for spelling in model.spellings(word) for units in spelling for unit in units}
        if unused := sorted({unit for units in model.inventory.units.values() for unit in units} - used - {*SILENCES}):
            problem = f"{len(unused)} unit(s) are in no transcript: {some(unused, 30)}"
            found.warnings.append(UserError(problem, "They will keep their flat start.", model.lexicon.path))


def _try_model(model: Model, inputs: ReadInputs, hide: Collection[str]) -> None:
    found, transcripts = inputs.found, inputs.found.transcripts or Transcripts()
    model = model.with_words(word for words in transcripts.values() for word in words)
    if inputs.lexicon:
        with collecting(found.errors):
            model = model.with_lexicon(inputs.lexicon)
    else:
        with collecting(found.warnings):  # Decoding goes on, and gets these words wrong.
            check_words(model.words, transcripts, "the model's lexicon")
    if inputs.features:
        _check_lengths(model, inputs.features, _spoken(inputs.features, transcripts), found)
        roles_for(model, as_trained(model, inputs.features), hide)


def _check_values(topology: Topology, features: Features, name: str, found: Findings) -> None:
    parts = (frames[shown] for frames, shown in scan(topology, features, name))
    ranges = [(part.min(axis=0), part.max(axis=0)) for part in parts if len(part)]
    if ranges and len(constant := np.flatnonzero(np.ptp(np.array(ranges), axis=(0, 1)) == 0)):
        problem = f"{len(constant)} column(s) of {name} never change: {some(constant + 1)}"
        found.warnings.append(UserError(problem, "They tell nothing; `columns` leaves them out.", features.directory))


def _check_lengths(model: Model, features: Features, spoken: dict[int, Words], found: Findings) -> None:
    arcs, silence, lengths = list(model.inventory.arcs.values()), model.topology.silence, np.diff(features.offsets)

    def states(*spellings: Spelling) -> int:
        """The fewest frames: those of the shortest spelling's longest chain."""
        return min(
            max(sum(own[unit].fewest_frames for unit in units) for own, units in zip(arcs, spelling, strict=True))
            for spelling in spellings
        )

    def pause(presence: str, unit: str) -> int:
        return states(model.alone(unit)) if presence == "required" else 0

    heard = {word for words in spoken.values() for word in words} & model.lexicon.pronunciations.keys()
    least, (opening, middle, closing) = {word: states(*model.spellings(word)) for word in heard}, silence.units
    ends, between, short = (
        pause(silence.ends, opening) + pause(silence.ends, closing),
        pause(silence.between, middle),
        [],
    )
    for index, words in spoken.items():
        if lengths[index] < (needed := ends + sum(least.get(w, 0) for w in words) + between * len(words[1:])):
            short.append(f"{features.utterances[index]} ({lengths[index]} < {needed})")
    if short:
        problem = f"{len(short)} utterance(s) have fewer frames than their transcript has states: {some(short)}"
        remedy = "Training and alignment leave them out. Check their transcripts, or use fewer states."
        problems = found.warnings if len(short) < len(spoken) else found.errors
        problems.append(UserError(problem, remedy, features.directory))


def _spoken(features: Features, transcripts: Transcripts) -> dict[int, Words]:
    return {index: transcripts[name] for index, name in enumerate(features.utterances) if name in transcripts}
