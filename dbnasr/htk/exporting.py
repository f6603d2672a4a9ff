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
    settings = model.provenance.settings.get(stream)
    phones = _HtkPhones(model, chain)
    words = to_dictionary(model, phones.spell)
    physical_hmms, hmm_list = _physical_hmms(phones, words)
    hmms = HmmSet(
        kind=parameter_kind(settings) if settings else "USER",
        widths=[gaussian.width for gaussian in phones.gaussians],
        hmms=physical_hmms,
        floors={index: gaussian.floor for index, gaussian in enumerate(phones.gaussians)},
    )

    coding_config = hcopy_config_text(settings) or ""
    if not coding_config:
        log.warning("HCopy cannot compute '%s': give HTK the files that `dbnasr export-features` makes", stream)
    network_config = _network_config(model, phones.in_context)
    if words.probabilities:
        log.info("The dictionary has probabilities: give HVite's -r the language-model weight, as for -s")
    check_output_folder(folder)
    with locked(folder), together():
        write_bytes(folder / "hmmdefs", format_mmf(hmms, binary))
        write_text(folder / "hmmlist", hmm_list)
        write_lexicon(folder / "dict", words)
        write_text(folder / "netconfig", network_config)
        if coding_config or network_config:
            write_text(folder / "config", coding_config + network_config)
        elif objection(folder / "config", Kind.RESULT):
            log.warning("%s was there before, and does not belong to this model", folder / "config")
        else:
            remove(folder / "config")


def _physical_hmms(phones: "_HtkPhones", words: Lexicon) -> tuple[dict[str, Hmm], str]:
    """Each distinct HMM under its first logical name, and the text of the list that maps all names to those."""
    physical_hmms = {}
    physical_names: dict[int, str] = {}  # by the HMM's identity
    lines = []
    for triphone in phones.triphones(words):
        hmm = phones.hmm(triphone)
        logical_name = str(triphone)
        physical_name = physical_names.setdefault(id(hmm), logical_name)
        physical_hmms[physical_name] = hmm
        lines.append(f"{logical_name}\n" if logical_name == physical_name else f"{logical_name} {physical_name}\n")
    return physical_hmms, "".join(lines)


def _network_config(model: Model, in_context: bool) -> str:
    """The settings with which HBuild and HVite build a network of these words and HMMs."""
    config = ""
    if in_context:
        config += "FORCECXTEXP = T\nALLOWXWRDEXP = T\n"
    if any(word[0] in "'\"" or "\\" in word for word in model.words):
        config += "RAWMITFORMAT = T\n"
    return config


def _check(model: Model) -> tuple[str, str]:
    """The chain and the stream of a model that is an ordinary HMM. Any other model is refused."""
    topology = model.topology
    chain = next(iter(topology.chains))
    stream = str(next(iter(topology.observables.values())).stream)

    def refusal(name: str, reason: str) -> UserError:
        remedy = "HTK takes one chain, and Gaussians of its states or of tied ones that share out one stream's columns."
        return topology.error(name, "", f"'{name}' cannot be represented in HTK: it {reason}", remedy)

    for name, other in topology.variables.items():
        if name != chain and not isinstance(other, GaussianSpec | ClassSpec | TreeSpec):
            article = "a second" if name in topology.chains else "a"
            raise refusal(name, f"is {article} {other.__struct_config__.tag} variable")
    if not topology.spec.transcripts:
        raise refusal(chain, "has no exit, as it was trained without transcripts")
    columns = []
    for name, spec in topology.observables.items():
        if spec.switch:
            raise refusal(name, "has a switch")
        if spec.refs not in [(Ref(parent),) for parent in topology.positional]:
            raise refusal(name, f"has the parents [{', '.join(map(str, spec.refs))}]")
        if spec.stream != stream:
            raise refusal(name, f"reads a second stream, '{spec.stream}'")
        if name in model.provenance.hidden:
            raise refusal(name, "is hidden")
        if name in model.projections:
            raise refusal(name, "has `project`")
        columns += column_indices(spec.columns, model.provenance.widths[stream]).tolist()
    if topology.parents[chain] not in [(), *((Ref(tree, lag=1),) for tree in topology.named(TreeSpec))]:
        raise refusal(chain, "has parents")
    if columns != list(range(model.provenance.widths[stream])):
        raise refusal(name, f"leaves out, repeats or reorders columns of '{stream}'")
    return chain, stream


class _HtkPhones:
    """The units under HTK's names. One whose tree asks for its place in the word is a phone for each place."""

    def __init__(self, model: Model, chain: str) -> None:
        self.model = model
        self.chain = chain
        self.inventory = model.inventory
        self.gaussians: list[Any] = [model.distributions[name] for name in model.topology.observables]
        self.in_context = any(len(tree.asks) for tree in self.inventory.grown.values())
        self.neighbours = self.inventory.neighbours[chain]
        self.rows = {unit: self._parameter_rows(unit) for unit in self.neighbours}
        self.names = self._phone_names()  # by unit and place
        self.units = {name: unit_and_place for unit_and_place, name in self.names.items()}
        # What has been made, by its rows of parameters. What is tied is thus one object.
        self._hmms: dict[tuple[str, bytes], Hmm] = {}
        self._states: dict[tuple[int, ...], State] = {}
        self._matrices: dict[tuple[str, tuple[int, ...]], np.ndarray] = {}

    def spell(self, units: tuple[str, ...]) -> tuple[str, ...]:
        """HTK's phones for the units of a word."""
        phones = []
        for index, unit in enumerate(units):
            place = INSIDE
            if index == 0:
                place |= FIRST
            if index == len(units) - 1:
                place |= LAST
            phones.append(self.names.get((unit, place), unit))
        return tuple(phones)

    def triphones(self, words: Lexicon) -> list[Triphone]:
        """All triphones that there are or, once places multiply the phones, those that the words can need."""
        if not self.in_context:
            return [Triphone(NONE, name, NONE) for name in self.units]
        silences = [self.names[unit, INSIDE] for unit in SILENCES if unit in self.rows]
        pause = self.names.get((PAUSE, INSIDE))
        boundaries = [name for name in silences if name != pause]  # Contexts reach across the pause.
        if self.model.topology.silence.ends == "none":
            boundaries.append(NONE)

        if len(self.units) == len(self.rows):
            contexts = [name for name in self.units if name not in silences] + boundaries
            triphones = [Triphone(*parts) for parts in product(contexts, self.units, contexts)]
        else:
            spellings = _spellings_without_pause(words, pause)
            first_phones = [phones[0] for phones in spellings]
            last_phones = [phones[-1] for phones in spellings]
            triphones = occurring(spellings, boundaries + last_phones, boundaries + first_phones)
        context_free = [Triphone(NONE, name, NONE) for name in silences]
        return context_free + [triphone for triphone in triphones if triphone.phone not in silences]

    def hmm(self, triphone: Triphone) -> Hmm:
        """The triphone's HMM. Triphones with the same parameters get the same object."""
        unit, place = self.units[triphone.phone]
        rows = self.rows[unit][place, self._neighbour(triphone.left), self._neighbour(triphone.right)]
        key = (unit, rows.tobytes())
        if key not in self._hmms:
            *gaussian_rows, transition_rows = rows.tolist()
            states = [self._state(state_rows) for state_rows in zip(*gaussian_rows, strict=True)]
            matrix_key = (unit, tuple(transition_rows))
            if matrix_key not in self._matrices:
                self._matrices[matrix_key] = self._transitions(unit, transition_rows)
            self._hmms[key] = Hmm(states, self._matrices[matrix_key])
        return self._hmms[key]

    def _neighbour(self, context: str) -> int:
        """The number by which the trees know a context."""
        if context == NONE or not self.in_context:
            return QUIET
        unit, _ = self.units[context]
        return self.neighbours[unit]

    def _phone_names(self) -> dict[tuple[str, int], str]:
        names = {}
        for unit, rows in self.rows.items():
            if unit in SILENCES and (rows != rows[:1, :1, :1]).any():
                raise UserError(f"'{unit}' depends on its context, which cannot be exported", "Tie its HMMs into one.")
            name = SHORT_PAUSE if unit == PAUSE and SHORT_PAUSE not in self.rows else _escaped(unit)
            depends_on_place = (rows != rows[0]).any()
            for place in PLACES:
                names[unit, place] = name + SUFFIXES[place] if depends_on_place else name
        return names

    def _parameter_rows(self, unit: str) -> np.ndarray:
        """[place, left, right, the Gaussian variables and then the chain, the unit's states]: rows of parameters."""
        inventory = self.inventory
        # The numbers that silences would have as neighbours are not in use.
        sides = [QUIET, *self.neighbours.values()] if self.in_context else [QUIET]
        grid = np.meshgrid(PLACES, sides, sides, inventory.states[self.chain][unit], indexing="ij")
        place, left, right, states = (axis.ravel() for axis in grid)
        values = {self.chain: states}
        for name, classes in inventory.classes.items():
            values[name] = classes.values[states]
        for name, tree in inventory.trees.items():
            values[name] = tree.leaves(states, np.column_stack([left, right, place]))
        refs = {Ref(name, previous): column for name, column in values.items() for previous in (False, True)}
        variables = [*self.model.topology.observables, self.chain]
        rows = [inventory.rows(name, refs).reshape(grid[0].shape) for name in variables]
        return np.stack(rows, axis=3).astype(np.int32)

    def _state(self, rows: tuple[int, ...]) -> State:
        """The state with this row of each Gaussian variable. Components without weight are left out."""
        if rows not in self._states:
            mixtures = []
            for gaussian, row in zip(self.gaussians, rows, strict=True):
                components = map(Component, gaussian.means[row], gaussian.variances[row])
                weighted = zip(gaussian.weights[row], components, strict=True)
                mixtures.append([(weight, component) for weight, component in weighted if weight > 0])
            stream_weights = tuple(gaussian.spec.weight for gaussian in self.gaussians)
            self._states[rows] = State(mixtures, stream_weights)
        return self._states[rows]

    def _transitions(self, unit: str, rows: list[int]) -> np.ndarray:
        """HTK's matrix, [states + 2, states + 2], with its non-emitting entry first and its exit last."""
        distributions: dict[str, Any] = self.model.distributions
        shape = self.inventory.arcs[self.chain][unit]
        probabilities = distributions[self.chain].probabilities
        probabilities = probabilities.reshape(-1, probabilities.shape[-1])  # [rows, successors]
        size = len(rows) + 2
        matrix = np.zeros((size, size))
        matrix[0, shape.entries[0] + 1] = 1
        for table in self.model.topology.entries.values():
            matrix[0, 1:-1] = distributions[table].probabilities[self.inventory.states[self.chain][unit]]
        for state, (row, targets) in enumerate(zip(rows, shape.successors, strict=True)):
            for target, probability in zip(targets, probabilities[row], strict=False):
                if target == OUT:
                    matrix[state + 1, -1] = probability
                elif target != NOWHERE:
                    matrix[state + 1, target + 1] = probability
        if unit == PAUSE and has_tee(self.model):
            skip = self.model.provenance.tee or 0.5
            matrix[0] *= 1 - skip
            matrix[0, -1] = skip
        return matrix


def _spellings_without_pause(words: Lexicon, pause: str | None) -> set[tuple[str, ...]]:
    spellings = set()
    for pronunciations in words.pronunciations.values():
        for phones in filter(None, pronunciations):
            spellings.add(phones[:-1] if phones[-1] == pause else phones)
    return spellings


def _escaped(unit: str) -> str:
    """The unit's name with %XX for what HTK would read as a probability, a quote, an output symbol or a context."""
    special = r"""^(?:[0-9.]|(?i:i(?=nf)|n(?=an)))|["'\\%+\[-]"""
    return escaped(unit, special)
