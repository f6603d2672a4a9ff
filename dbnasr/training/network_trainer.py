"""The steps of the schedule that train networks. They follow the Gaussians', whose alignment gives the labels."""

from dataclasses import replace
from functools import cached_property
from typing import cast

import numpy as np

from dbnasr.engine.batches import cut, transcript_batches
from dbnasr.engine.engine import Engine
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.model.neural import Neural
from dbnasr.networks.augmentation import UNLABELLED
from dbnasr.training.boundaries import attach_limits
from dbnasr.training.cross_entropy import Descent, first_network, train_epoch
from dbnasr.training.em import TrainingSet
from dbnasr.training.mmi_steps import denominator_for, word_list_layouts
from dbnasr.training.network_data import NetworkData, label_frames
from dbnasr.training.network_sizes import plan_for
from dbnasr.training.sequence_training import sequence_epoch
from dbnasr.training.trainer import Trainer

BATCH_FRAMES = 1500  # A step of sequence training takes several batches, so that it has many words and voices.


def networks_to_train(roles: Roles) -> list[str]:
    """The names of their distributions."""
    topology = roles.topology
    variables = [name for name, spec in topology.networks.items() if spec.learn and name not in roles.hidden]
    return [distribution for name in variables for distribution in topology.distributions_of(name)]


def without_networks(roles: Roles) -> Roles:
    """The roles for training everything else."""
    untrained = frozenset(map(roles.topology.owner, networks_to_train(roles)))
    return replace(roles, hidden=roles.hidden | untrained, partially_observed=roles.partially_observed - untrained)


class NetworkTrainer:
    """`train` and `train_by_sequence` are steps. A checkpoint is saved after every epoch."""

    def __init__(self, trainer: Trainer, roles: Roles) -> None:
        self.trainer = trainer
        self.names = networks_to_train(roles)
        topology = roles.topology
        # A frame's state must tell the networks' hidden parents, for those to be labelled.
        parents = {ref.name for name in topology.networks for ref in topology.parents[name]}
        self.roles = replace(roles, tracked=frozenset(parents & roles.maybe_hidden & topology.finite))

    def train(self, name: str) -> None:
        """Train one network by cross-entropy."""
        trainer = self.trainer
        data = self._data(name)
        if (data.labels == UNLABELLED).all():  # A case that its switch never chooses.
            return
        plan = plan_for(trainer.model, name, trainer.total_frames)
        descent = Descent.from_notes(trainer.step_notes)
        neural = cast(Neural, trainer.model.distributions[name]) if descent.epochs else first_network(data, plan)
        while descent.epochs < descent.all_epochs(plan):
            neural = train_epoch(neural, data, plan, descent, trainer.executor.local_width)
            self._keep(name, neural, descent)

    def train_by_sequence(self, name: str, epochs: int) -> None:
        """Train one network by MMI. The Gaussians' scores are left out: on their training data they make no errors."""
        trainer = self.trainer
        if not cast(Neural, trainer.model.distributions[name]).is_trained:
            return
        data = self._training_set
        plan = plan_for(trainer.model, name, trainer.total_frames)
        denominator = denominator_for(trainer, data, list(trainer.model.topology.networks))
        batches = [batch for batch in data.batches if len(batch.rows(trainer.features))]
        descent = Descent.from_notes(trainer.step_notes)
        while descent.epochs < epochs:
            engine = Engine(trainer.model, self.roles, data.engine.pieces).without(trainer.model.topology.gaussians)
            jobs = trainer.executor.local_width
            neural = sequence_epoch(engine, batches, denominator, self._data(name), plan, descent, epochs, jobs)
            self._keep(name, neural, descent)

    def _keep(self, name: str, neural: Neural, descent: Descent) -> None:
        trainer = self.trainer
        trainer.model = replace(trainer.model, distributions=trainer.model.distributions | {name: neural})
        trainer.step_notes |= descent.notes()
        trainer.save()

    def _data(self, name: str) -> NetworkData:
        trainer = self.trainer
        return NetworkData(trainer.model, self.roles, trainer.features, trainer.transforms, name, self._labels[name])

    @cached_property
    def _training_set(self) -> TrainingSet:
        """The data, compiled with the networks' roles, and with the utterances in random batches."""
        trainer = self.trainer
        trainer.release_training_set()
        shuffled = np.random.default_rng(trainer.model.provenance.seed).permutation(list(trainer.transcripts))
        parts = cut(trainer.features, shuffled, BATCH_FRAMES)
        groups = [{index: trainer.transcripts[index] for index in part.tolist()} for part in parts]
        engine, batches_by_group = transcript_batches(
            trainer.model, self.roles, trainer.features, groups, other_layouts=word_list_layouts(trainer)
        )
        batches = [batch for group in batches_by_group for batch in group]
        attach_limits(batches, trainer.limits)
        return TrainingSet(trainer.features, engine, batches, {})

    @cached_property
    def _labels(self) -> dict[str, np.ndarray]:
        """By network: each frame's class. The Gaussians alone align the data, so a run that resumes finds the same."""
        trainer = self.trainer
        model = _with_untrained(trainer.model, self.names)
        return label_frames(model, self._training_set, self.names, trainer.transforms, trainer.band, trainer.executor)


def _with_untrained(model: Model, names: list[str]) -> Model:
    untrained = {name: replace(model.distributions[name], network=np.zeros(0, np.float32)) for name in names}
    return replace(model, distributions=model.distributions | untrained)
