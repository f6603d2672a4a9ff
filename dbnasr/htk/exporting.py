"""A model as the files with which HVite decodes."""

import logging
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from dbnasr.data.words.lexicon import PAUSE, SHORT_PAUSE, SILENCES, Lexicon, write_lexicon
from dbnasr.features.parameter_kind import parameter_kind
from dbnasr.htk.dictionary import has_tee, to_dictionary
from dbnasr.htk.hcopy import hcopy_config_text
from dbnasr.htk.mmf import Component, Hmm, HmmSet, State, format_mmf
from dbnasr.htk.triphones import NONE, Triphone, occurring
from dbnasr.model.arcs import NOWHERE, OUT
from dbnasr.model.classes import ClassSpec
from dbnasr.model.gaussian import GaussianSpec
from dbnasr.model.model import Model
from dbnasr.model.tree import FIRST, INSIDE, LAST, PLACES, QUIET, TreeSpec
from dbnasr.model.variable import Ref, column_indices
from dbnasr.support.atomic import locked, remove, together, write_bytes, write_text
from dbnasr.support.errors import UserError
from dbnasr.support.output_kinds import Kind
from dbnasr.support.outputs import check_output_folder, objection
from dbnasr.support.text import escaped

log = logging.getLogger(__name__)

SUFFIXES = "_I", "_B", "_E", "_S"  # Kaldi's, for each of the places in a word


def export_model(model: Model, folder: Path, binary: bool = False) -> None:
    """Write `hmmdefs`, `hmmlist`, `dict` and `netconfig`; and `config`, which adds HCopy's settings to that."""
    chain, stream = _check(model)
    settings, phones = model.provenance.settings.get(stream), _Phones(model, chain)
    words = to_dictionary(model, phones.spell)
    gaussians: list[Any] = [model.distributions[name] for name in model.topology.observables]
    kind, floors = parameter_kind(settings) if settings else "USER", dict(enumerate(own.floor for own in gaussians))
    hmms, lines, physical = HmmSet(kind, [own.width for own in gaussians], {}, floors), [], dict[int, str]()
    for triphone in phones.triphones(words):
        name, hmm = str(triphone), phones.hmm(triphone)
        hmms.hmms[first := physical.setdefault(id(hmm), name)] = hmm
        lines.append(f"{name}\n" if first == name else f"{name} {first}\n")

    if not (config := hcopy_config_text(settings) or ""):
        log.warning("HCopy cannot compute '%s': give HTK the files that `dbnasr export-features` makes", stream)
    network = "FORCECXTEXP = T\nALLOWXWRDEXP = T\n" * phones.in_context
    network += "RAWMITFORMAT = T\n" * any(word[0] in "'\"" or "\\" in word for word in model.words)  # for HBuild
    if words.probabilities:
        log.info("The dictionary has probabilities: give HVite's -r the language-model weight, as for -s")
    check_output_folder(folder)
    with locked(folder), together():
        write_bytes(folder / "hmmdefs", format_mmf(hmms, binary))
        write_text(folder / "hmmlist", "".join(lines))
        write_lexicon(folder / "dict", words)
        write_text(folder / "netconfig", network)
        if config or network:
            write_text(folder / "config", config + network)
        elif objection(folder / "config", Kind.RESULT):
            log.warning("%s was there before, and does not belong to this model", folder / "config")
        else:
            remove(folder / "config")


def _check(model: Model) -> tuple[str, str]:
    """The chain and the stream of a model that is an ordinary HMM."""
    topology, chain = model.topology, next(iter(model.topology.chains))

    def refusal(name: str, reason: str) -> UserError:
        remedy = "HTK takes one chain, and Gaussians of its states or of tied ones that share out one stream's columns."
        return topology.error(name, "", f"'{name}' cannot be represented in HTK: it {reason}", remedy)

    stream, columns = str(next(iter(topology.observables.values())).stream), []
    for name, other in topology.variables.items():
        if name != chain and not isinstance(other, GaussianSpec | ClassSpec | TreeSpec):
            raise refusal(name, f"is a {'second ' * (name in topology.chains)}{other.__struct_config__.tag} variable")
    for name, spec in topology.observables.items():
        if spec.refs not in [(Ref(parent),) for parent in topology.positional]:
            raise refusal(name, f"has the parents [{', '.join(spec.parents)}]")
        if spec.stream != stream or name in model.provenance.hidden:
            raise refusal(name, f"reads a second stream, '{spec.stream}'" if spec.stream != stream else "is hidden")
        if name in model.projections:
            raise refusal(name, "has `project`")
        columns += column_indices(spec.columns, model.provenance.widths[stream]).tolist()
    if topology.parents[chain] not in [(), *((Ref(tree, previous=True),) for tree in topology.named(TreeSpec))]:
        raise refusal(chain, "has parents")
    if columns != list(range(model.provenance.widths[stream])):
        raise refusal(name, f"leaves out, repeats or reorders columns of '{stream}'")
    return chain, stream


class _Phones:
    """The units under HTK's names. One whose tree asks for its place in the word is a phone for each place."""

    def __init__(self, model: Model, chain: str) -> None:
        self.model, self.chain, self.inventory = model, chain, model.inventory
        self.in_context = any(len(tree.asks) for tree in self.inventory.grown.values())
        self.neighbours = self.inventory.neighbours[chain]
        self.rows = {unit: self._rows(unit) for unit in self.neighbours}
        self.names: dict[tuple[str, int], str] = {}
        for unit, rows in self.rows.items():
            if unit in SILENCES and (rows != rows[:1, :1, :1]).any():
                raise UserError(f"'{unit}' depends on its context, which cannot be exported", "Tie its HMMs into one.")
            name = SHORT_PAUSE if unit == PAUSE and SHORT_PAUSE not in self.rows else _escaped(unit)
            self.names |= {(unit, at): name + SUFFIXES[at] * bool((rows != rows[0]).any()) for at in PLACES}
        self.units = {name: key for key, name in self.names.items()}
        self.parts: dict[tuple[object, ...], Any] = {}  # the states, matrices and HMMs that have been made

    def spell(self, units: tuple[str, ...]) -> tuple[str, ...]:
        places = [FIRST * (at == 0) + LAST * (at == len(units) - 1) for at in range(len(units))]
        return tuple(self.names.get(key, key[0]) for key in zip(units, places, strict=True))

    def triphones(self, words: Lexicon) -> list[Triphone]:
        """All that there are or, once places multiply the phones, those that the words can need."""
        quiet = [self.names[unit, INSIDE] for unit in SILENCES if unit in self.rows]
        if not self.in_context:
            return [Triphone(NONE, name, NONE) for name in self.units]
        pause = self.names.get((PAUSE, INSIDE))
        outside = [name for name in quiet if name != pause] + [NONE] * (self.model.topology.silence.ends == "none")
        if len(self.units) == len(self.rows):
            sides = [name for name in self.units if name not in quiet] + outside
            found = [Triphone(*parts) for parts in product(sides, self.units, sides)]
        else:
            spelt = {
                own[: len(own) - (own[-1] == pause)] for all in words.pronunciations.values() for own in all if own
            }
            firsts, lasts = ([own[end] for own in spelt] for end in (0, -1))
            found = occurring(spelt, outside + lasts, outside + firsts)
        return [Triphone(NONE, name, NONE) for name in quiet] + [own for own in found if own.phone not in quiet]

    def hmm(self, triphone: Triphone) -> Hmm:
        """What is tied is one object."""
        unit, place = self.units[triphone.phone]
        left, right = (
            self.neighbours[self.units[name][0]] if name and self.in_context else QUIET for name in triphone[::2]
        )
        rows = self.rows[unit][place, left, right]
        if (key := (unit, rows.tobytes())) not in self.parts:
            *by_stream, moves = rows.tolist()
            if (matrix := (unit, *moves)) not in self.parts:
                self.parts[matrix] = self._transitions(unit, moves)
            self.parts[key] = Hmm([self._state(own) for own in zip(*by_stream, strict=True)], self.parts[matrix])
        return self.parts[key]

    def _rows(self, unit: str) -> np.ndarray:
        """[place, left, right, the Gaussian variables and then the chain, the unit's states]: rows of parameters."""
        inventory, topology = self.inventory, self.model.topology
        width, own = 1 + len(self.neighbours) * self.in_context, inventory.states[self.chain][unit]
        # The numbers that silences would have as neighbours are not in use.
        sides = [QUIET, *self.neighbours.values()][:width]
        grid = np.meshgrid(PLACES, sides, sides, own, indexing="ij")
        place, left, right, states = (axis.ravel() for axis in grid)
        values = {self.chain: states} | {name: classes.values[states] for name, classes in inventory.classes.items()}
        values |= {
            name: tree.leaves(states, np.column_stack([left, right, place])) for name, tree in inventory.trees.items()
        }
        refs = {Ref(name, previous): column for name, column in values.items() for previous in (False, True)}
        rows = [inventory.rows(name, refs).reshape(grid[0].shape) for name in (*topology.observables, self.chain)]
        return np.stack(rows, axis=3).astype(np.int32)

    def _state(self, rows: tuple[int, ...]) -> State:
        if rows not in self.parts:
            gaussians: list[Any] = [self.model.distributions[name] for name in self.model.topology.observables]
            mixtures = []
            for own, row in zip(gaussians, rows, strict=True):
                components = map(Component, own.means[row], own.variances[row])
                mixtures.append([pair for pair in zip(own.weights[row], components, strict=True) if pair[0] > 0])
            self.parts[rows] = State(mixtures, tuple(own.spec.weight for own in gaussians))
        return self.parts[rows]

    def _transitions(self, unit: str, rows: list[int]) -> np.ndarray:
        distributions: dict[str, Any] = self.model.distributions
        shape, moves = self.inventory.arcs[self.chain][unit], distributions[self.chain].probabilities
        matrix = np.zeros((len(rows) + 2,) * 2)
        matrix[0, shape.entries[0] + 1] = 1
        for table in self.model.topology.entries.values():
            matrix[0, 1:-1] = distributions[table].probabilities[self.inventory.states[self.chain][unit]]
        for at, (row, targets) in enumerate(zip(rows, shape.successors, strict=True)):
            for target, probability in zip(targets, moves.reshape(-1, moves.shape[-1])[row], strict=False):
                if target != NOWHERE:
                    matrix[at + 1, -1 if target == OUT else target + 1] = probability
        if unit == PAUSE and has_tee(self.model):
            skip = self.model.provenance.tee or 0.5
            matrix[0] *= 1 - skip
            matrix[0, -1] = skip
        return matrix


def _escaped(unit: str) -> str:
    """With %XX for what HTK would read as a probability, a quote, an output symbol or a context."""
    special = r"""^(?:[0-9.]|(?i:i(?=nf)|n(?=an)))|["'\\%+\[-]"""
    return escaped(unit, special)
