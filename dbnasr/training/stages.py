"""Training in stages: with a tree, a projection or a total of Gaussians, or from another model's alignment.

    first alignment   a flat start on the shortest utterances, with no questions in the trees
    first tying       trees and projections are learnt from it, and a small system on them aligns better
    final system      both are learnt again; the Gaussians grow to their number, and EM runs until it converges.
                      With `training.adapt`, this is speaker-adaptive training, and the projections stay
    unadapted model   for the first pass over a new speaker: the canonical model, trained on without transforms

After the first stage every pass keeps to a band around the last alignment. The stages are a list of steps, and a
checkpoint holds the number of the next.
"""

import logging
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from dbnasr.engine.band import MARGIN
from dbnasr.engine.batches import Words
from dbnasr.engine.compatibility import roles_for
from dbnasr.engine.engine import Engine
from dbnasr.engine.speakers import improve_speakers
from dbnasr.engine.transforms import UNCHANGED, Transforms
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import Ref
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Executor
from dbnasr.training.checkpoint import Checkpoint, Notes, notes_of, noting, restored
from dbnasr.training.em import Alignment, TrainingSet, converged, iteration
from dbnasr.training.lda import learn_projection
from dbnasr.training.sizes import grown, leaves_for
from dbnasr.training.start import restarted
from dbnasr.training.survey import Survey, survey
from dbnasr.training.trees import grow_tree

log = logging.getLogger(__name__)

FIRST_FRAMES = 200_000  # of the shortest utterances, on which the flat start is trained
FEWEST_EXAMPLES = 10  # utterances with each unit among them
FIRST_ALIGNMENT = {1: 7, 2: 3, 4: 3, 8: 2}  # iterations, by the Gaussians of a state
FIRST_TYING = {1: 2, 2: 2, 3: 2}  # likewise
SETTLING = 3  # iterations after another model's alignment, before anything is learnt from the new one
GROWTH = 10  # iterations in which the final system's Gaussians reach their number
ADAPTING = (1, 3, 6, 9)  # those of them before which the speakers' transforms are estimated again
UNADAPTED = 1  # iterations


def has_stages(topology: Topology) -> bool:
    return bool(topology.named(TreeSpec) or any(spec.project or spec.gaussians for spec in topology.gaussians.values()))


class Stages:
    def __init__(
        self,
        model: Model,
        roles: Roles,
        features: Features,
        spoken: dict[int, Words],
        init: Model | None,
        executor: Executor,
    ) -> None:
        self.model, self.roles, self.features, self.spoken = model, roles, features, spoken
        self.init, self.executor, self.training = init, executor, model.topology.spec.training
        self.frames = int(np.diff(features.offsets)[list(spoken)].sum())
        self.alignment = Alignment(np.full(features.offsets[-1], np.nan, np.float32), MARGIN)
        self.transforms, self.stage = UNCHANGED, ""
        self._data: tuple[bool, TrainingSet] | None = None

    def run(self, checkpoint: Checkpoint, notes: Notes) -> Model:
        """Go on from the model's step, with the notes of its checkpoint."""
        if notes:
            self.alignment = Alignment(notes["progress"], int(notes["margin"]))
            self.transforms = restored(self._identity(), notes) if "transforms/0" in notes else UNCHANGED
        steps = list(self._steps())
        for number, (stage, step) in list(enumerate(steps))[self.model.provenance.step or 0 :]:
            if stage != self.stage:
                names = list(dict.fromkeys(name for name, _ in steps))
                log.info("Stage %d of %d: %s", names.index(stage) + 1, len(names), stage)
            self.stage, before = stage, self.model
            step()
            if self.model is not before:
                notes = {"progress": self.alignment.progress, "margin": np.array(self.alignment.margin)}
                checkpoint.save(noting(self.model, step=number + 1), notes | notes_of(self.transforms))
        return noting(self.model, step=None)

    def _steps(self) -> Iterator[tuple[str, Callable[[], None]]]:
        topology, most = self.model.topology, self.training.iterations
        learnt = {*topology.named(TreeSpec), *(name for name, spec in topology.gaussians.items() if spec.project)}
        final = "speaker-adaptive training" if self.training.adapt else "final system"

        def sizes(iterations: dict[int, int]) -> list[int]:
            return [size for size, count in iterations.items() for _ in range(min(count, most))]

        if self.init:
            stage, learnt = "alignment by the given model", learnt - self._inherited(self.init)
            yield stage, partial(self._start_from, self.init)
            yield from [(stage, self._iterate)] * min(SETTLING, most) * bool(learnt)
        else:
            for size in sizes(FIRST_ALIGNMENT):
                yield "first alignment", partial(self._iterate, 1.0, size, shortest=True)
        if learnt and (not self.init or (self.training.adapt and learnt & set(topology.gaussians))):
            yield "first tying", partial(self._restructure, learnt, last=False)
            yield from (("first tying", partial(self._iterate, 1.0, size)) for size in sizes(FIRST_TYING))
        if self.training.adapt and not self.init:
            yield final, self._adapt
        if learnt:
            yield final, partial(self._restructure, learnt - set(topology.gaussians) if self.training.adapt else learnt)
        yield final, self._iterate
        for count in range(1, GROWTH + 1):
            if self.training.adapt and count in ADAPTING:
                yield final, self._adapt
            yield final, partial(self._iterate, count / GROWTH)
        for _ in range(most):
            yield final, self._converge
        yield final, self._count_usage
        if self.training.adapt:
            yield "unadapted model", self._keep_canonical
            yield from [("unadapted model", self._unadapt)] * UNADAPTED

    def data(self, shortest: bool = False) -> TrainingSet:
        """Compiled for the present trees and usage."""
        if not self._data or self._data[0] != shortest:
            self._data, spoken, lengths = None, self.spoken, np.diff(self.features.offsets)
            if shortest:
                spoken = {index: spoken[index] for index in _shortest(lengths, spoken, self.model)}
            speakers = self._identity() if self.training.adapt and not shortest else None
            self._data = shortest, TrainingSet.compile(self.model, self.roles, self.features, spoken, speakers)
        return self._data[1]

    def _iterate(self, growth: float = 0.0, most: float = np.inf, shortest: bool = False) -> None:
        """One iteration of EM, after the Gaussians have grown as `sizes.grown` says."""
        model, alignment = grown(self.model, self.frames, growth, most), None if shortest else self.alignment
        self.model = iteration(model, self.data(shortest), self.executor, self.stage, self.transforms, alignment)
        self.alignment = self.alignment._replace(margin=MARGIN)

    def _converge(self) -> None:
        history = [step.log_likelihood for step in self.model.provenance.history if step.stage == self.stage]
        if not converged(history[GROWTH:], self.training):
            self._iterate(1.0)

    def _survey(self) -> Survey:
        return survey(self.model, self.data(), self.transforms, self.alignment, self.executor)

    def _count_usage(self) -> None:
        self.model, self._data = replace(self.model, usage=self._survey().usage), None

    def _restructure(self, names: set[str], last: bool = True) -> None:
        """Learn these trees and projections. What depends on them starts flat, and is held to the alignment once."""
        found, model, trees = self._survey(), self.model, dict(self.model.inventory.grown)
        self._data = None
        for name in [name for name in model.inventory.trees if name in names]:
            wanted = leaves_for(model, name, self.frames)
            tree = grow_tree(model, self.roles, self.features, self.transforms, found, name, wanted)
            trees = {other: own for other, own in (trees | {name: tree}).items() if len(own.asks)}
            asked = f", not {wanted:,}: the data bears no more" if tree.size < wanted else ""
            asked = f", not {wanted:,}: each state needs its own" if tree.size > wanted else asked
            log.info("The tree %s has %s leaves%s", name, f"{tree.size:,}", asked if last else "")
        inventory, projections = replace(model.inventory, grown=dict(sorted(trees.items()))), dict(model.projections)
        for name in [name for name in projections if name in names - self.roles.hidden]:
            matrix = learn_projection(inventory, self.features, found, name, len(projections[name]))
            if matrix is None:
                log.warning("There are too few frames to learn the projection of %s, which keeps its first guess", name)
            else:
                projections[name] = matrix
                log.info("%s is projected from %d to %d columns, by LDA and MLLT", name, *matrix.shape[::-1])
        model = replace(model, inventory=inventory, projections=projections, usage=found.usage)
        self.model = restarted(model, self.roles, self.features, names)
        self.alignment = self.alignment._replace(margin=0)

    def _adapt(self) -> None:
        steps = [False, True, True] if self.transforms is UNCHANGED else [True]
        self.transforms = self._identity() if self.transforms is UNCHANGED else self.transforms
        data = self.data()
        engine = Engine(self.model, self.roles, data.engine.pieces)
        batches = {
            who: [own.within(self.features, *self.alignment) for own in many] for who, many in data.speakers.items()
        }
        self.transforms = improve_speakers(engine, self.features, self.transforms, batches, self.executor, steps)

    def _keep_canonical(self) -> None:
        if self.data().speakers:
            self.model, self.transforms = replace(self.model, canonical=self.model.distributions), UNCHANGED

    def _unadapt(self) -> None:
        if self.model.canonical:
            self._iterate()

    def _identity(self) -> Transforms:
        return Transforms.identity(self.model, self.roles, self.features)

    def _inherited(self, source: Model) -> set[str]:
        """The trees and projections that the given model has already learnt for variables of the same description."""
        own, theirs, kept = self.model.topology, source.topology, set(self.model.topology.classified_trees)
        for name in source.inventory.grown:
            chain = theirs.chain_of(name)
            same_units = list(source.inventory.units[chain].items()) == list(
                self.model.inventory.units.get(chain, {}).items()
            )
            if (
                own.variables.get(name) == theirs.variables[name]
                and same_units
                and _heard(own, name) == _heard(theirs, name)
            ):
                kept.add(name)
        for name in source.projections.keys() & self.model.projections.keys():
            ours, other = own.gaussians[name], theirs.gaussians[name]
            if (ours.stream, ours.columns, ours.project) == (other.stream, other.columns, other.project):
                kept.add(name)
        return kept

    def _start_from(self, source: Model) -> None:
        source = source.with_words(word for words in self.spoken.values() for word in words)
        known = source.lexicon.pronunciations.keys()
        spoken = {index: words for index, words in self.spoken.items() if source.has_garbage or known >= set(words)}
        if not spoken:
            raise UserError(
                "the model of --init knows the words of no transcript", "Give one that was trained on these words."
            )
        data = TrainingSet.compile(source, roles_for(source, self.features), self.features, spoken)
        usage, kept = survey(source, data, UNCHANGED, self.alignment, self.executor).usage, self._inherited(source)
        trees = {name: tree for name, tree in source.inventory.grown.items() if name in kept}
        projections = self.model.projections | {name: own for name, own in source.projections.items() if name in kept}
        model = replace(
            self.model, inventory=replace(self.model.inventory, grown=trees), projections=projections, usage=usage
        )
        self.model, self.alignment = (
            restarted(model, self.roles, self.features, kept),
            self.alignment._replace(margin=0),
        )


def _heard(topology: Topology, tree: str) -> set[tuple[object, ...]]:
    """The observations on which a tree grows."""
    return {(spec.stream, spec.columns) for spec in topology.gaussians.values() if Ref(tree) in spec.refs}


def _shortest(lengths: np.ndarray, spoken: dict[int, Words], model: Model) -> list[int]:
    """The shortest utterances, and then as many more as give each unit a few examples."""
    chosen, frames, heard = [], 0, Counter[str]()
    for index in sorted(spoken, key=lengths.__getitem__):
        units = {unit for word in set(spoken[index]) for own in model.spellings(word)[0] for unit in own}
        if frames < FIRST_FRAMES or any(heard[unit] < FEWEST_EXAMPLES for unit in units):
            chosen.append(index)
            heard.update(units)
            frames += lengths[index]
    return chosen
