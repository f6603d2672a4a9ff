"""The training schedule: one list of steps for every topology. A topology leaves out the steps that it has no use for.

    given boundaries           with `--boundaries`: EM on the utterances that have them. They keep them throughout
    annealing                  with `training.anneal`: EM from a flat start, at rising acoustic scales
    first alignment            monophones from a flat start, or the model of `--init`, align the data
    first tying                trees and projections are learnt, and a small system on them aligns the data better
    final system               they are learnt again, the mixtures grow to their size, and EM converges;
                               with `training.adapt` this is speaker-adaptive training (SAT)
    networks                   each is trained on the final system's alignment, by cross-entropy
    MMI                        with `criterion: mmi`: discriminative training of the networks, and of the final system
    speaker-independent model  after SAT: the model for the first pass over a new speaker

So a plain HMM has only the final system. `Trainer` runs the steps, and resumes them. Until a network is trained,
Gaussians stand in for it (stand_ins.py). MAP adaptation of a trained model has a list of its own, at the end.

A flat start converges before its first split. Single Gaussians correct a wrong boundary, however slowly, whereas
mixtures would learn it as it is.
"""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import NamedTuple

from dbnasr.model.model import Model
from dbnasr.model.tree import TreeSpec
from dbnasr.training.given_model import inherited_structure
from dbnasr.training.given_parameters import kept_canonical
from dbnasr.training.mmi_steps import train_by_mmi, word_list_layouts
from dbnasr.training.network_trainer import NetworkTrainer
from dbnasr.training.stand_ins import stand_ins_of
from dbnasr.training.trainer import Trainer

# The systems that only align the data are small, and get few iterations at each size.
FIRST_ALIGNMENT_GAUSSIANS = 8  # of a state
FIRST_ALIGNMENT_ITERATIONS = 3
FIRST_TYING_GAUSSIANS = 2
FIRST_TYING_ITERATIONS = 2
ALIGNED_GROWTH_ITERATIONS = 2  # at each size of a final system with trees but its last, as it starts well aligned
GIVEN_BOUNDARY_ITERATIONS = 6
ANNEALING_SCALES = tuple(0.03 ** (step / 16) for step in range(16, 0, -1))  # acoustic scales, which rise toward 1
SETTLING_ITERATIONS = 3  # on another model's alignment, before trees or projections are learnt from the new one
SPEAKER_INDEPENDENT_ITERATIONS = 2
MAP_ITERATIONS = 3


class Step(NamedTuple):
    stage: str
    run: Callable[[], None]


def schedule(trainer: Trainer, networks: NetworkTrainer, init: Model | None) -> list[Step]:
    """The steps that train the trainer's topology, from a flat start or from the alignment of `init`."""
    topology = trainer.model.topology
    adaptive = topology.spec.training.adapt
    trees = set(topology.named(TreeSpec))
    projections = {name for name, spec in topology.gaussians.items() if spec.project}
    if init:
        inherited = inherited_structure(trainer.model, init)
        trees -= inherited
        projections -= inherited
    # A kept Gaussian has two sets of parameters in a speaker-adaptive source, and keeps both.
    canonical = kept_canonical(trainer.model, init)
    independent = {name: replace(init.distributions[name], spec=kept.spec) for name, kept in canonical.items() if init}
    steps: list[Step] = []

    def add(stage: str, method: Callable[..., None], **options: object) -> None:
        steps.append(Step(stage, partial(method, **options)))

    if trainer.limits:
        add("given boundaries", trainer.learn_given_boundaries, iterations=GIVEN_BOUNDARY_ITERATIONS)
    elif topology.spec.training.anneal and not init:
        add("annealing", trainer.anneal, scales=ANNEALING_SCALES)

    stage = "first alignment"
    if init:
        add(stage, trainer.align_with, source=init)
        if trees or projections:
            add(stage, trainer.iterate, max_iterations=SETTLING_ITERATIONS)
    elif trees or projections:
        add(stage, trainer.use_shortest_utterances)
        add(stage, trainer.converge)
        add(
            stage,
            trainer.grow_mixtures,
            max_gaussians=FIRST_ALIGNMENT_GAUSSIANS,
            max_iterations=FIRST_ALIGNMENT_ITERATIONS,
        )

    # Speakers' transforms act on projected frames, so SAT needs its projections first, and then keeps them.
    stage = "first tying"
    if (adaptive and projections) or (not init and (trees or projections)):
        add(stage, trainer.learn_structure, names=trees | projections, is_final=False)
        add(stage, trainer.grow_mixtures, max_gaussians=FIRST_TYING_GAUSSIANS, max_iterations=FIRST_TYING_ITERATIONS)
    final_structure = trees if adaptive else trees | projections

    stage = "final system"
    if not trees and not projections:
        add(stage, trainer.converge)
    if adaptive:
        add(stage, trainer.start_adapting, canonical=canonical)
    if final_structure:
        add(stage, trainer.learn_structure, names=final_structure, is_final=True)
    add(stage, trainer.grow_mixtures, max_iterations=ALIGNED_GROWTH_ITERATIONS if trees else math.inf)
    add(stage, trainer.converge)
    if not final_structure:  # Learning that has counted them already.
        add(stage, trainer.count_pronunciations)

    for name in networks.names:
        add("networks", networks.train, name=name)

    settings = topology.spec.training
    by_mmi = settings.criterion == "mmi"
    if by_mmi:
        for name in networks.names:
            add("MMI", networks.train_by_sequence, name=name, epochs=settings.mmi.epochs)
    has_gaussians_or_tables = bool(topology.observables.keys() - trainer.roles.hidden - stand_ins_of(topology))
    has_mmi_iterations = by_mmi and has_gaussians_or_tables and settings.mmi.iterations > 0
    if has_mmi_iterations:
        add("MMI", partial(train_by_mmi, trainer), iterations=settings.mmi.iterations)

    stage = "speaker-independent model"
    if adaptive:
        add(stage, trainer.stop_adapting, independent=independent)
        add(stage, trainer.iterate, max_iterations=SPEAKER_INDEPENDENT_ITERATIONS)
        # A speaker of a few single words is too little to adapt to, and is decoded with this model.
        if has_mmi_iterations and word_list_layouts(trainer):
            add(stage, partial(train_by_mmi, trainer), iterations=settings.mmi.iterations)
    return steps


def adaptation_schedule(trainer: Trainer, trained: Model) -> list[Step]:
    """The steps that adapt a trained model by MAP: its distributions, and then its canonical ones if it has any."""
    stage = "MAP adaptation"
    steps = [
        Step(stage, trainer.start_afresh),
        Step(stage, partial(trainer.adapt_by_map, trained.distributions, MAP_ITERATIONS)),
    ]
    if trained.canonical:
        stage = "MAP adaptation of the canonical model"
        steps += [
            Step(stage, trainer.swap_canonical),
            Step(stage, trainer.start_adapting),
            Step(stage, partial(trainer.adapt_by_map, trained.canonical, MAP_ITERATIONS)),
            Step(stage, trainer.swap_canonical),
        ]
    return steps
