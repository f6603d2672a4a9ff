"""A chain's units, and how many states each gets."""

from collections import Counter
from collections.abc import Collection, Mapping

import numpy as np

from dbnasr.data.words.lexicon import GARBAGE, SILENCE, SILENCES, Lexicon
from dbnasr.engine.batches import Words
from dbnasr.model.chain import REST
from dbnasr.model.topology import Topology
from dbnasr.support.errors import suggest

# What `states: auto` gives.
PHONE_STATES = 3
SECONDS_PER_WORD_STATE = 0.045
MIN_WORD_STATES = 3
MAX_WORD_STATES = 24
CUT_SHORT = 1 / 6  # of a word's usual length: a shorter example is faulty, and has no say in the word's states
SHORT_QUANTILE = 0.005  # of a word's examples, which may have fewer frames than it has states


def states_by_unit(
    topology: Topology,
    name: str,
    lexicon: Lexicon,
    transcripts: Mapping[int, Words],
    lengths: np.ndarray,
    frame_shift: float,
    garbage: bool,
) -> dict[str, int]:
    """The units of the chain `name`, with the number of states of each. `lengths` are the utterances' frames."""
    chain = topology.chains[name]
    silence = topology.silence
    spelt: set[str] = set()
    for word, pronunciations in lexicon.pronunciations.items():
        for phones in pronunciations:
            spelt.update(chain.spell(word, phones))
    units = sorted(spelt)
    auto_words = [unit for unit in units if chain.unit == "word" and chain.states_of(unit) == "auto"]
    word_states = _word_states(auto_words, transcripts, lengths, frame_shift) if auto_words else {}

    opening, between, closing = silence.units
    if garbage:
        units.append(GARBAGE)
    if silence.between != "none":
        units.append(between)
    if silence.ends != "none":
        units += [opening, closing]
    _check_named_units(topology, name, units)

    states = {}
    for unit in units:
        count = chain.states_of(unit)
        if unit in SILENCES and not chain.key_of("states", unit):
            count = silence.states
        states[unit] = word_states.get(unit, PHONE_STATES) if count == "auto" else count
    return states


def _check_named_units(topology: Topology, name: str, units: list[str]) -> None:
    """Refuse a mapping by unit that names a unit which the chain lacks. `sil` may stay where silence is off."""
    chain = topology.chains[name]
    for key, setting in ("states", chain.states), ("arcs", chain.arcs):
        if not isinstance(setting, dict):
            continue
        used_entries = {REST, SILENCE, *(chain.key_of(key, unit) for unit in units)}
        for entry in setting:
            if entry not in used_entries:
                problem = f"`{key}` names the unknown unit '{entry}'"
                remedy = suggest(entry, dict.fromkeys([*units, REST]))
                raise topology.config.error(("variables", name, key, entry), problem, remedy)


def _word_states(
    words: Collection[str], transcripts: Mapping[int, Words], lengths: np.ndarray, frame_shift: float
) -> dict[str, int]:
    """States in proportion to a word's share of its utterances, but no more than its short examples have frames."""
    durations: dict[str, list[float]] = {word: [] for word in words}
    for index, transcript in transcripts.items():
        for word, count in Counter(transcript).items():
            if word in durations:
                durations[word] += [lengths[index] / len(transcript)] * count
    states = {}
    for word, examples in durations.items():
        usual_frames = np.median(examples or [0])
        whole_examples = [frames for frames in examples if frames >= CUT_SHORT * usual_frames]
        short_frames = np.quantile(whole_examples or [0], SHORT_QUANTILE)
        wanted = round(usual_frames * frame_shift / SECONDS_PER_WORD_STATE)
        wanted = min(max(wanted, MIN_WORD_STATES), MAX_WORD_STATES)
        states[word] = max(1, int(min(wanted, short_frames)))
    return states
