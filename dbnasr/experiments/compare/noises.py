"""The noises in which a task trains, tunes and tests."""

from collections.abc import Iterable
from pathlib import Path
from typing import Literal

from msgspec.structs import astuple

from dbnasr.data.noise import Condition
from dbnasr.data.noise_shares import NoiseShare, Side
from dbnasr.experiments.compare.language import CLEAN, NoiseSpec, TaskSpec, condition_specs, several, system_specs
from dbnasr.support.digest import digest

Noises = tuple[NoiseSpec, ...]  # Each utterance gets one of them. Empty for the speech as it is.
Role = Literal["training", "development", "test"]

TRAINING_SEED = 1  # The test's is 0, so that generated noise differs too.
_MAX_LABEL = 60  # characters


class TaskNoises:
    def __init__(self, task: TaskSpec) -> None:
        self._task = task
        self._named = {CLEAN: NoiseSpec()}
        for name, spec in condition_specs(task).items():
            self._named[name] = NoiseSpec(spec.noise, spec.snr, spec.band, spec.filter)
        self._names = {noise: name for name, noise in reversed(self._named.items())}  # The first name counts.
        self._training_sources = _sources(noise for system in system_specs(task) for noise in self.of_training(system))
        self._test_sources = _sources(self._named.values())

    def of_test(self, condition: str) -> Noises:
        return self._noises([condition])

    def of_development(self, condition: str) -> Noises:
        """Those in which the weights for a test condition are tuned."""
        return self._noises(several(self._task.dev_condition or None) or [condition])

    def of_training(self, system: str) -> Noises:
        entries = system_specs(self._task)[system].train_conditions
        if entries is None:
            entries = self._task.train_conditions or ()
        return self._noises([entries] if isinstance(entries, str) else entries)

    def description(self, noise: NoiseSpec) -> str:
        """The name of its condition, if it has one."""
        return self._names.get(noise) or f"{Path(_source(noise)).name} at {noise.snr:g} dB"

    def label(self, noises: Noises) -> str:
        """For files: the names of the conditions, or a fingerprint if those are lacking or too long."""
        if all(noise in self._names for noise in noises):
            label = "+".join(self._names[noise] for noise in noises)
            if len(noises) == 1 or len(label) <= _MAX_LABEL:
                return label
        return f"mixture-{digest([astuple(noise) for noise in noises])[:8]}"

    def copy_name(self, noises: Noises, role: Role) -> str:
        """Of the noisy copy of a source. Development shares the test's, where their noise is the same."""
        if self.conditions(noises, role) == self.conditions(noises, "test"):
            return self.label(noises)
        return f"{self.label(noises)}-for-{role}"

    def conditions(self, noises: Noises, role: Role) -> list[Condition | None]:
        """What to add to the speech; None for nothing. Development takes training's share of a divided noise."""
        side: Side = "test" if role == "test" else "training"
        share = NoiseShare(side, self._training_sources, self._test_sources)
        seed = TRAINING_SEED if role == "training" else 0
        conditions: list[Condition | None] = []
        for noise in noises:
            if noise.snr is None:
                conditions.append(None)
                continue
            source = _source(noise)
            source_share = share if share.divides(source) else None
            conditions.append(Condition(source, noise.snr, noise.band, noise.filter, seed, source_share))
        return conditions

    def _noises(self, entries: Iterable[str | NoiseSpec]) -> Noises:
        noises = tuple(self._named[entry] if isinstance(entry, str) else entry for entry in entries)
        return noises if any(noise.snr is not None for noise in noises) else ()


def _source(noise: NoiseSpec) -> str:
    return noise.noise or "white"


def _sources(noises: Iterable[NoiseSpec]) -> tuple[str, ...]:
    return tuple(sorted({_source(noise) for noise in noises if noise.snr is not None}))
