"""The state of one training run, and the steps of which `schedule.py` makes its list."""

import logging
import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from dbnasr.adaptation.speakers import improve_speakers
from dbnasr.adaptation.transforms import UNCHANGED, Transforms
from dbnasr.engine.band import MARGIN
from dbnasr.engine.batches import Words
from dbnasr.engine.term import Totals
from dbnasr.features.features import Features
from dbnasr.graph.contexts import Layout
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Iteration, Model
from dbnasr.model.variable import Distribution
from dbnasr.support.parallel import Executor
from dbnasr.training.boundaries import Limits, attach_limits
from dbnasr.training.checkpoint import Checkpoint, Notes, with_provenance
from dbnasr.training.convergence import has_converged
from dbnasr.training.em import AlignmentBand, TrainingSet, adapt_by_map, em_iteration, maximise
from dbnasr.training.frame_alignment import FrameAlignment, align_frames
from dbnasr.training.given_model import start_from
from dbnasr.training.short_utterances import shortest_utterances
from dbnasr.training.sizes import with_more_gaussians
from dbnasr.training.structure import with_learnt_structure

log = logging.getLogger(__name__)

LOOSENESS = 10  # times the tolerance, for a model that will still be split or replaced
ADAPT_AFTER = (1, 3, 6)  # iterations at each mixture size, after which SAT estimates the speakers' transforms again
# EM steps for the first transforms. False estimates a diagonal matrix, which is safer while the speaker is far off.
FIRST_TRANSFORM_STEPS = (False, True, True)

STEP_NOTES = "step/"  # before the keys of `step_notes` in a checkpoint


class Trainer:
    """The methods from `iterate` to `swap_canonical` are steps. `mmi_steps.py` and `network_trainer.py` have more.

    A checkpoint is saved after every EM iteration. A run that resumes enters that iteration's step again, so a step
    that iterates must be able to go on from the middle.
    """

    def __init__(
        self,
        model: Model,
        roles: Roles,
        features: Features,
        transcripts: dict[int, Words],
        executor: Executor,
        checkpoint: Checkpoint,
        limits: Limits | None = None,
    ) -> None:
        self.model = model
        self.roles = roles
        self.features = features
        self.transcripts = transcripts  # by the index of the utterance
        self.limits = limits or {}  # of the utterances whose boundaries are given
        self.keeps_alignment = False  # whether EM may not move the alignment that another model gave
        self.executor = executor
        self.checkpoint = checkpoint
        self.settings = model.topology.spec.training
        self.total_frames = int(np.diff(features.offsets)[list(transcripts)].sum())
        self.log_likelihoods: np.ndarray | None = None  # [the features' utterances] in the last E-step

        # A checkpoint keeps these beside the model.
        self.band: AlignmentBand | None = None  # Once the data has been aligned, EM stays near that alignment.
        self.transforms = UNCHANGED  # the speakers' fMLLR transforms, during SAT
        self.only_shortest = False  # whether EM runs on the shortest utterances alone
        self.earlier_iterations = 0  # those before the model took its present form
        self.step_notes: Notes = {}  # what the present step needs to go on from the middle

        self.stage = ""  # A schedule of one stage leaves it unnamed.
        self._step_number = 0
        self._training_set: TrainingSet | None = None

    def run(self, steps: Sequence[tuple[str, Callable[[], None]]], notes: Notes) -> Model:
        """Carry out the steps, starting where the model and the notes of a checkpoint say."""
        self._restore(notes)
        stages = list(dict.fromkeys(stage for stage, _ in steps))
        for number in range(self.model.provenance.step or 0, len(steps)):
            stage, step = steps[number]
            if len(stages) > 1 and stage != self.stage:
                log.info("Stage %d of %d: %s", stages.index(stage) + 1, len(stages), stage)
                self.stage = stage
            self._step_number = number
            step()
            self.step_notes = {}
        return with_provenance(self.model, step=None)

    def iterate(self, max_iterations: float = math.inf) -> None:
        """EM at the present size, until it has nearly converged."""
        self._iterate_until(LOOSENESS * self.settings.tolerance, max_iterations)

    def converge(self) -> None:
        """EM at the present size, until it has converged."""
        self._iterate_until(self.settings.tolerance)

    def grow_mixtures(self, max_gaussians: float = math.inf, max_iterations: float = math.inf) -> None:
        """EM and splitting in turn, until the mixtures have their size or `max_gaussians` each."""
        while True:
            self.iterate(max_iterations)
            larger = with_more_gaussians(self.model, self.total_frames, max_gaussians)
            if larger is None:
                return
            self._take_new_form(larger)

    def anneal(self, scales: Sequence[float]) -> None:
        """An iteration at each acoustic scale. At a small one, the states cannot yet commit to any frames."""
        batches = self.training_set().batches
        for scale in scales[len(self.model.provenance.history) :]:
            for batch in batches:
                batch.acoustic_scale = scale
            self._one_iteration()
        self._training_set = None
        self._take_new_form(self.model)

    def learn_given_boundaries(self, iterations: int) -> None:
        """So many iterations on only the utterances whose boundaries are given."""
        transcripts = {index: self.transcripts[index] for index in self.limits}
        self._training_set = TrainingSet.compile(self.model, self.roles, self.features, transcripts)
        for _ in range(len(self.model.provenance.history), iterations):
            self._one_iteration()
        self._training_set = None
        self._take_new_form(self.model)

    def use_shortest_utterances(self) -> None:
        """Train on only the shortest utterances, which a flat start aligns best, until all the data is aligned."""
        self.only_shortest = True
        self._training_set = None

    def align_with(self, source: Model) -> None:
        """Take the alignment from another model, with those of its trees and projections that fit."""
        self.band = AlignmentBand.unaligned(self.features)
        model = start_from(source, self.model, self.roles, self.features, self.transcripts, self.band, self.executor)
        self._restart_on_alignment(model)

    def learn_structure(self, names: set[str], is_final: bool) -> None:
        """Align the data, and learn these trees and projections from the alignment."""
        alignment = self._align()
        self._training_set = None  # Its graphs are about to be out of date, and take much memory.
        model = with_learnt_structure(
            self.model, self.roles, self.features, self.transforms, alignment, names, self.total_frames, is_final
        )
        self._restart_on_alignment(model)

    def count_pronunciations(self) -> None:
        """Count each word's pronunciations, and the pauses after it. A plain HMM has no alignment, and counts none."""
        if self.band is None:
            return
        self.model = replace(self.model, usage=self._align().pronunciations)
        self._training_set = None

    def start_adapting(self, canonical: dict[str, Distribution] | None = None) -> None:
        """Begin SAT, if any speaker has enough speech for a transform. `canonical` has any that are given."""
        if not self.training_set().speakers:
            return
        self.transforms = Transforms.identity(self.model, self.roles, self.features)
        self.model = replace(self.model, distributions=self.model.distributions | (canonical or {}))
        self._estimate_transforms(FIRST_TRANSFORM_STEPS)
        self._take_new_form(self.model)

    def stop_adapting(self, independent: dict[str, Distribution]) -> None:
        """End SAT, and keep its distributions as the canonical ones.

        They are sharper than speaker-independent ones, and worse on frames that are not transformed, so a model needs
        both. `independent` has the speaker-independent ones that are given.
        """
        if self.transforms is not UNCHANGED:
            self.transforms = UNCHANGED
            model = self.model
            distributions = model.distributions | model.ml | independent
            self._take_new_form(
                replace(model, distributions=distributions, canonical=model.distributions, ml={}, ml_canonical=model.ml)
            )

    def adapt_by_map(self, trained: dict[str, Distribution], iterations: int) -> None:
        """So many iterations of EM, with the trained distributions as the prior."""
        while len(self.iterations_at_present_form()) < iterations:
            self._one_iteration(partial(adapt_by_map, trained=trained))

    def start_afresh(self) -> None:
        """Begin MAP adaptation. Earlier iterations do not count toward it, and what preceded MMI will no longer fit."""
        self._take_new_form(replace(self.model, ml={}, ml_canonical={}))

    def swap_canonical(self) -> None:
        """Go on with the canonical distributions, or return to the speaker-independent ones."""
        self._take_new_form(replace(self.model, distributions=self.model.canonical, canonical=self.model.distributions))

    def release_training_set(self) -> None:
        self._training_set = None

    def training_set(self, other_layouts: Sequence[Layout] = ()) -> TrainingSet:
        """The data, compiled for the present trees and pronunciation probabilities."""
        if self._training_set is None:
            transcripts = self.transcripts
            speakers = None
            if self.only_shortest:
                chosen = shortest_utterances(self.model, self.features, transcripts)
                transcripts = {index: transcripts[index] for index in chosen}
            elif self.settings.adapt:
                speakers = Transforms.identity(self.model, self.roles, self.features)
            self._training_set = TrainingSet.compile(
                self.model, self.roles, self.features, transcripts, speakers, other_layouts, self.executor
            )
        attach_limits(self._training_set.batches, self.limits)
        return self._training_set

    def _iterate_until(self, tolerance: float, max_iterations: float = math.inf) -> None:
        max_iterations = min(max_iterations, self.settings.iterations)
        while True:
            history = self.iterations_at_present_form()
            log_likelihoods = [iteration.log_likelihood for iteration in history]
            if len(history) >= max_iterations or has_converged(log_likelihoods, tolerance):
                return
            if self.transforms is not UNCHANGED and len(history) in ADAPT_AFTER:
                self._estimate_transforms()
            self._one_iteration()

    def iterations_at_present_form(self) -> Sequence[Iteration]:
        return self.model.provenance.history[self.earlier_iterations :]

    def _one_iteration(self, m_step: Callable[[Model, Totals], Model] = maximise) -> None:
        self.model, self.log_likelihoods = em_iteration(
            self.model, self.training_set(), self.executor, self.stage, self.transforms, self.band, m_step
        )
        if self.band and not self.keeps_alignment:
            self.band = self.band._replace(margin=MARGIN)
        self.save()

    def save(self) -> None:
        self.checkpoint.save(with_provenance(self.model, step=self._step_number), self._notes())

    def _take_new_form(self, model: Model) -> None:
        """Go on with a model of another `form`, such as a split one. The test of convergence starts again."""
        self.model = model
        self.earlier_iterations = len(model.provenance.history)

    def _restart_on_alignment(self, model: Model) -> None:
        """Go on with flat distributions. A band of no width holds their first E-step to the alignment."""
        assert self.band is not None
        self.band = self.band._replace(margin=0)
        self._training_set = None
        self._take_new_form(model)

    def _align(self) -> FrameAlignment:
        """Align all the data, and centre the band on that alignment."""
        if self.only_shortest:
            self.only_shortest = False
            self._training_set = None
        self.band = self.band or AlignmentBand.unaligned(self.features)
        return align_frames(self.model, self.training_set(), self.transforms, self.band, self.executor)

    def _estimate_transforms(self, steps: Sequence[bool] = (True,)) -> None:
        data = self.training_set()
        engine = data.engine_of(self.model)
        batches = {speaker: data.within(batches, self.band) for speaker, batches in data.speakers.items()}
        self.transforms = improve_speakers(engine, self.features, self.transforms, batches, self.executor, steps)

    def _notes(self) -> Notes:
        notes = {
            "only_shortest": np.array(self.only_shortest),
            "earlier_iterations": np.array(self.earlier_iterations),
        }
        if self.band:
            notes["progress"] = self.band.progress
            notes["margin"] = np.array(self.band.margin)
        for number, matrices in enumerate(self.transforms.matrices.values()):
            notes[f"transforms/{number}"] = matrices
        return notes | {STEP_NOTES + key: array for key, array in self.step_notes.items()}

    def _restore(self, notes: Notes) -> None:
        if not notes:
            return
        self.only_shortest = bool(notes["only_shortest"])
        self.earlier_iterations = int(notes["earlier_iterations"])
        self.step_notes = {key.removeprefix(STEP_NOTES): notes[key] for key in notes if key.startswith(STEP_NOTES)}
        if "progress" in notes:
            self.band = AlignmentBand(notes["progress"], int(notes["margin"]))
        if "transforms/0" in notes:
            identity = Transforms.identity(self.model, self.roles, self.features)
            matrices = {name: notes[f"transforms/{number}"] for number, name in enumerate(identity.matrices)}
            self.transforms = replace(identity, matrices=matrices)
