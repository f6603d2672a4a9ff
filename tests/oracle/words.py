"""What the chains may walk through for a sentence: silences, pronunciations, units, their contexts and their arcs."""

import itertools
import math
from functools import cache
from typing import NamedTuple

SILENCES = "sil", "sil_start", "sil_end", "sil_pause"
GARBAGE = "<garbage>"
INSIDE, FIRST, LAST, ALONE = range(4)


class Unit(NamedTuple):
    """One use of a unit. Its context is filled in only under a tree; a neighbour is None if it is silent or absent."""

    name: str
    place: int | None = None
    left: str | None = None
    right: str | None = None


class Stretch(NamedTuple):
    """What the chains walk through from one meeting to the next."""

    word: str | None  # None in a silence
    opens: bool  # whether the word or the silence starts here
    units: tuple  # by chain: its units, in order
    last: bool = False  # whether it is the silence at the end, and not that at the start


class Counts(NamedTuple):
    """What a model knows of how its words are said."""

    given: dict = {}  # by word: the lexicon's probability of each pronunciation  # noqa: RUF012
    variants: dict = {}  # by word, and by its phones with spaces between: how often training heard it  # noqa: RUF012
    pauses: dict = {}  # by word: the pauses after it, and the times that a word followed  # noqa: RUF012
    pause: float | None = None  # the share of all words that a pause followed
    tee: float = 0.0  # from HTK, in place of the last two: the probability of no pause between words


def for_unit(setting, unit, default):
    """`states` or `arcs` as they apply to a unit."""
    if not isinstance(setting, dict):
        return setting
    names = [unit, "sil", "rest"] if unit in ("sil_start", "sil_end") else [unit, "rest"]
    return next((setting[name] for name in names if name in setting), default)


@cache
def arcs_of(arcs, states, several_chains):
    """{source: targets}, with states from 0, and with "in" and "out". `arcs` is a name or a tuple of texts."""
    every = list(range(states))
    if arcs == "ergodic":
        leaves = [at == states - 1 or not several_chains for at in every]
        return {"in": every} | {at: every + ["out"] * leaves[at] for at in every}
    if arcs in ("linear", "skip"):
        reach = 2 if arcs == "linear" else 3
        return {"in": [0]} | {at: every[at : at + reach] + ["out"] * (at == states - 1) for at in every}
    targets = {source: [] for source in ["in", *every]}
    for text in arcs:
        source, target = (int(end) - 1 if end.isdigit() else end for end in text.split("-"))
        targets[source].append(target)
    return targets


def outcome_of(source, target, targets):
    """An arc's column in a table: the self-loop is 0, and the later states, the exit and the earlier states follow."""
    states = sorted(other for other in targets if other != "out")
    order = [source, *(at for at in states if at > source), *["out"] * ("out" in targets)]
    return [*order, *(at for at in states if at < source)].index(target)


class Words:
    def __init__(self, topology, lexicon, counts):
        self.topology, self.lexicon, self.counts = topology, lexicon, counts
        specs = topology["variables"].values()
        self.kinds = [spec["unit"] for spec in specs if spec["type"] == "chain"]
        self.has_tree = any(spec["type"] == "tree" for spec in specs)
        silence = topology.get("silence", "optional") if topology.get("transcripts", True) else "none"
        if isinstance(silence, str):
            silence = {"ends": silence, "between": "none" if silence == "none" else "optional"}
        self.silence = {"ends": "optional", "between": "optional", "states": 3} | silence

    def plans(self, words, lm_weight=1.0):
        """Each choice of silences and pronunciations for a sentence, as (stretches, log weight).

        A choice among equals has its even share. A given or learnt probability is raised to `lm_weight`.
        """
        first, last = ("sil_start", "sil_end") if self.silence.get("own_ends") else ("sil", "sil")
        between = "sil_pause" if self.silence.get("own_pause") else "sil"
        slots = [self._pauses(first, self.silence["ends"])]
        for index, word in enumerate(words):
            slots.append(self._pronunciations(word, lm_weight))
            pause = self._pause_after(word)
            odds = (1 - self.counts.tee, 1.0) if self.counts.tee else (pause, lm_weight)
            if index < len(words) - 1:
                slots.append(self._pauses(between, self.silence["between"], *odds))
            elif pause is not None:  # The end of the utterance counts as a pause.
                slots.append([((), lm_weight * math.log(pause))])
        slots.append(self._pauses(last, self.silence["ends"], last=True))
        plans = []
        for choice in itertools.product(*slots):
            if stretches := sum((stretches for stretches, _ in choice), ()):
                plans.append((self._in_context(stretches), sum(weight for _, weight in choice)))
        return plans

    def _pause_after(self, word):
        if self.counts.tee or self.counts.pause is None or self.silence["between"] != "optional":
            return None
        made, chances = self.counts.pauses.get(word, (0, 0))
        return (made + 2 * self.counts.pause) / (chances + 2)

    def _pauses(self, unit, presence, learnt=None, lm_weight=1.0, last=False):
        pause = (Stretch(None, True, ((Unit(unit, ALONE),),) * len(self.kinds), last),)
        if presence != "optional":
            return [(pause if presence == "required" else (), 0.0)]
        if learnt is None:
            return [(pause, math.log(0.5)), ((), math.log(0.5))]
        return [(pause, lm_weight * math.log(learnt)), ((), lm_weight * math.log(1 - learnt))]

    def _pronunciations(self, word, lm_weight):
        if word not in self.lexicon:
            return [(self._stretches(word, [[GARBAGE]] * len(self.kinds)), 0.0)]
        variants = self.lexicon[word] if "phone" in self.kinds else [()]
        weights = [-math.log(len(variants))] * len(variants)
        if len(variants) > 1 and (word in self.counts.given or self.counts.variants):
            given = self.counts.given.get(word, [1] * len(variants))
            heard = [self.counts.variants.get(word, {}).get(" ".join(phones), 0) for phones in variants]
            odds = [count + len(variants) * share / sum(given) for count, share in zip(heard, given, strict=True)]
            weights = [lm_weight * math.log(own / max(odds)) for own in odds]
        spelt = [[{"phone": own, "letter": word, "word": [word]}[kind] for kind in self.kinds] for own in variants]
        return [(self._stretches(word, own), weight) for own, weight in zip(spelt, weights, strict=True)]

    def _stretches(self, word, spelling):
        """`spelling` has the names of each chain's units."""
        units = []
        for names in spelling:
            places = [ALONE] if len(names) == 1 else [FIRST, *[INSIDE] * (len(names) - 2), LAST]
            units.append(tuple(map(Unit, names, places)))
        if self.topology.get("meet") != "unit":
            return (Stretch(word, True, tuple(units)),)
        return tuple(Stretch(word, at == 0, tuple((own[at],) for own in units)) for at in range(len(units[0])))

    def _in_context(self, stretches):
        """Each unit with its neighbours. They are sought past a pause that has its own model."""
        if not self.has_tree:
            return stretches

        def nearest(units):
            name = next((unit.name for unit in units if unit.name != "sil_pause"), None)
            return None if name in SILENCES else name

        def placed(index, chain):
            before = [unit for stretch in stretches[:index] for unit in stretch.units[chain]]
            after = [unit for stretch in stretches[index + 1 :] for unit in stretch.units[chain]]
            own = stretches[index].units[chain]
            return tuple(
                unit._replace(left=nearest([*before, *own[:at]][::-1]), right=nearest([*own[at + 1 :], *after]))
                for at, unit in enumerate(own)
            )

        return tuple(
            stretch._replace(units=tuple(placed(index, chain) for chain in range(len(self.kinds))))
            for index, stretch in enumerate(stretches)
        )
