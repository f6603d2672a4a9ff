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
from dbnasr.data.words.normaliser import Normalisation, words_of
from dbnasr.decoding.preparation import open_model
from dbnasr.engine.batches import Words, engine_for, layout_of
from dbnasr.engine.compatibility import as_trained, roles_for
from dbnasr.engine.streams import find_roles, scan
from dbnasr.features.features import Features
from dbnasr.features.store.index import FOLDER, INDEX
from dbnasr.graph.network import build_network
from dbnasr.io.kaldi_text import Transcripts
from dbnasr.lm.word_graph import isolated
from dbnasr.model.file import load_model
from dbnasr.model.model import Model, Spelling
from dbnasr.model.topology import Topology
from dbnasr.model.wording import match_wording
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
    findings = find_problems(data, audio)
    written = findings.transcripts or Transcripts()
    inputs = read_inputs(findings, None if keep_words else lexicon, topology, overrides, hide, normalisation)
    if findings.data and not (findings.data.path / FOLDER / INDEX).exists() and (topology or model):
        problem = "has no features, so its streams and its lengths are not checked"
        findings.warnings.append(UserError(problem, "Make them with `dbnasr feat-extract`.", data))
    if inputs.topology and inputs.features:
        _try_topology(inputs.topology, inputs.features, inputs, hide)
    if model:
        with collecting(findings.errors):
            trained = open_model(model, lexicon) if keep_words else load_model(model)
            if not inputs.lexicon:
                findings.transcripts = match_wording(trained, written, normalisation).spelt
            _try_model(trained, inputs, hide)
    findings.errors = distinct(findings.errors)
    return findings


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
    spoken = without_unknown(lexicon.pronunciations, spoken, unknown)
    roles = find_roles(topology, features, hide)
    model = flat_start(roles, lexicon, features, spoken, garbage=unknown == "garbage")
    each_word = isolated(sorted(words_of(spoken.values())))
    engine_for(model, roles, [layout_of(model, [build_network(model, each_word)])])
    return model


def _try_topology(topology: Topology, features: Features, inputs: ReadInputs, hide: Collection[str]) -> None:
    findings = inputs.found
    for name in topology.observables:
        if name not in hide:
            with collecting(findings.errors):
                _check_constant_columns(topology, features, name, findings)
    transcripts = findings.transcripts or Transcripts()
    spoken = _spoken(features, transcripts)
    if not spoken or (inputs.lexicon is None and findings.errors):
        return
    with collecting(findings.errors):
        model = dry_run(topology, features, transcripts, inputs.lexicon, hide)
        _check_lengths(model, features, spoken, findings)
        _check_unused_units(model, spoken, findings)


def _try_model(model: Model, inputs: ReadInputs, hide: Collection[str]) -> None:
    findings = inputs.found
    transcripts = findings.transcripts or Transcripts()
    model = model.with_words(word for words in transcripts.values() for word in words)
    if inputs.lexicon:
        with collecting(findings.errors):
            model = model.with_lexicon(inputs.lexicon)
    else:
        with collecting(findings.warnings):  # Decoding goes on, and gets these words wrong.
            check_words(model.words, transcripts, "the model's lexicon")
    if inputs.features:
        _check_lengths(model, inputs.features, _spoken(inputs.features, transcripts), findings)
        roles_for(model, as_trained(model, inputs.features), hide)


def _check_constant_columns(topology: Topology, features: Features, name: str, findings: Findings) -> None:
    extremes = []  # each block's lowest and highest value in each column
    for frames, is_observed in scan(topology, features, name):
        observed = frames[is_observed]
        if len(observed):
            extremes += [observed.min(axis=0), observed.max(axis=0)]
    if not extremes:
        return
    constant = np.flatnonzero(np.ptp(extremes, axis=0) == 0)
    if len(constant):
        problem = f"{len(constant)} column(s) of {name} never change: {some(constant + 1)}"
        remedy = "They tell nothing; `columns` leaves them out."
        findings.warnings.append(UserError(problem, remedy, features.directory))


def _check_unused_units(model: Model, spoken: dict[int, Words], findings: Findings) -> None:
    unused = set().union(*model.inventory.units.values()) - set(SILENCES)
    for word in words_of(spoken.values()):
        for spelling in model.spellings(word):
            unused.difference_update(*spelling)
    if unused:
        problem = f"{len(unused)} unit(s) are in no transcript: {some(sorted(unused), 30)}"
        findings.warnings.append(UserError(problem, "They will keep their flat start.", model.lexicon.path))


def _check_lengths(model: Model, features: Features, spoken: dict[int, Words], findings: Findings) -> None:
    known_words = words_of(spoken.values()) & model.lexicon.pronunciations.keys()
    word_frames = {word: _fewest_frames(model, model.spellings(word)) for word in known_words}
    silence = model.topology.silence
    opening, middle, closing = silence.units
    end_frames = 0
    if silence.ends == "required":
        end_frames = _fewest_frames(model, [model.alone(opening)]) + _fewest_frames(model, [model.alone(closing)])
    pause_frames = _fewest_frames(model, [model.alone(middle)]) if silence.between == "required" else 0

    lengths = np.diff(features.offsets)
    too_short = []
    for index, words in spoken.items():
        pauses = max(len(words) - 1, 0)
        needed = end_frames + pauses * pause_frames + sum(word_frames.get(word, 0) for word in words)
        if lengths[index] < needed:
            too_short.append(f"{features.utterances[index]} ({lengths[index]} < {needed})")
    if too_short:
        problem = f"{len(too_short)} utterance(s) have fewer frames than their transcript has states: {some(too_short)}"
        remedy = "Training and alignment leave them out. Check their transcripts, or use fewer states."
        problems = findings.warnings if len(too_short) < len(spoken) else findings.errors
        problems.append(UserError(problem, remedy, features.directory))


def _fewest_frames(model: Model, spellings: Iterable[Spelling]) -> int:
    """The frames that the shortest spelling takes at the least. Its longest chain decides."""
    by_spelling = []
    for spelling in spellings:
        by_chain = []
        for arcs, units in zip(model.inventory.arcs.values(), spelling, strict=True):
            by_chain.append(sum(arcs[unit].fewest_frames for unit in units))
        by_spelling.append(max(by_chain))
    return min(by_spelling)


def _spoken(features: Features, transcripts: Transcripts) -> dict[int, Words]:
    """The transcripts, by the utterance's number in the features."""
    return {index: transcripts[name] for index, name in enumerate(features.utterances) if name in transcripts}
