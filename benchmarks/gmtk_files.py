"""A model of coupled whole-word chains, and a data directory, as GMTK's input files."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from benchmarks.timing import run
from dbnasr.data.datadir import read_data_dir
from dbnasr.features.store.reader import load_features
from dbnasr.model.arcs import MOVE
from dbnasr.model.model import Model


class GmtkFiles:
    """The word is a variable of its own, which training observes; a chain's value is its state within the word."""

    def __init__(self, folder: Path, model: Model, data: Path, training: bool) -> None:
        self.folder, self.model, self.training = folder, model, training
        self.chains, self.sounds = list(model.topology.chains), list(model.topology.observables)
        self.words, self.states = len(model.words), max(model.inventory.units[self.chains[0]].values())
        self.columns = self._write_observations(data)
        (folder / "structure").write_text(self._structure())
        (folder / "master").write_text(self._master())
        (folder / "parameters").write_text(self._parameters())
        # Of GMTK's heuristics, the minimum weight gave the fastest training, and the fastest decoding of three chains.
        run("gmtkTriangulate", "-strFile", "structure", "-triangulationHeuristic", "W", folder=folder)
        self.arguments = [
            *("-strFile", "structure", "-inputMasterFile", "master", "-inputTrainableParameters", "parameters"),
            *("-of1", "files", "-fmt1", "binary", "-nf1", self.columns[-1], "-ni1", 1, "-iswp1", "F", "-verbosity", 0),
        ]

    def _write_observations(self, data: Path) -> np.ndarray:
        """Each frame is every band's columns, then the word's number. Return where the bands start."""
        features, text = load_features(data), read_data_dir(data).transcripts
        streams = [features.streams[str(spec.stream)] for spec in self.model.topology.observables.values()]
        self.utterances, self.frames = features.utterances, int(features.offsets[-1])
        records = np.empty(self.frames, [("values", "f4", sum(stream.shape[1] for stream in streams)), ("word", "i4")])
        records["values"] = np.hstack(streams)
        records["word"] = np.repeat(
            [self.model.words.index(text[u][0]) for u in self.utterances], np.diff(features.offsets)
        )
        for index in range(len(self.utterances)):
            records[features.rows(index)].tofile(self.folder / f"{index}.bin")
        (self.folder / "files").write_text("".join(f"{index}.bin\n" for index in range(len(self.utterances))))
        return np.cumsum([0, *(stream.shape[1] for stream in streams)])

    def _structure(self) -> str:
        """GMTK repeats the middle frame."""
        lines = ["GRAPHICAL_MODEL bands"]
        for frame in range(3):
            lines.append(f"frame: {frame} {{")
            for name, kind, parents, source in self._variables(first=frame == 0, last=frame == 2):
                lines.append(f"variable: {name} {{ type: {kind}; conditionalparents: {parents} using {source}; }}")
            lines.append("}")
        return "\n".join([*lines, "chunk 1:1\n"])

    def _variables(self, first: bool, last: bool) -> Iterator[tuple[str, str, str, str]]:
        label = f"observed {self.columns[-1]}:{self.columns[-1]}" if self.training else "hidden"
        word = ("nil", 'DenseCPT("uniform")') if first else ("word(-1)", 'DeterministicCPT("copy")')
        yield "word", f"discrete {label} cardinality {self.words}", *word
        for band, (chain, sound) in enumerate(zip(self.chains, self.sounds, strict=True)):
            below = f"{self.chains[band - 1]}(0), " if band else ""
            step = ("nil", 'DenseCPT("entry")') if first else (f"word(0), {below}{chain}(-1)", f'DenseCPT("{chain}")')
            yield chain, f"discrete hidden cardinality {self.states}", *step
            kind = f"continuous observed {self.columns[band]}:{self.columns[band + 1] - 1}"
            yield sound, kind, f"word(0), {chain}(0)", f'mixture collection("global") mapping("{sound}")'
            if last:
                yield f"end{band}", "discrete observed value 1 cardinality 2", f"{chain}(0)", 'DeterministicCPT("end")'

    def _master(self) -> str:
        trees = [f"final 1\n-1 {{ p0 == {self.states - 1} }}"]
        for band, sound in enumerate(self.sounds):
            trees.append(f"{sound} 2\n-1 {{ (p0 + {band * self.words}) * {self.states} + p1 }}")
        functions = [f"copy 1 {self.words} {self.words} internal:copyParent", f"end 1 {self.states} 2 final"]
        return f"DT_IN_FILE inline\n{_section(trees)}DETERMINISTIC_CPT_IN_FILE inline\n{_section(functions)}"

    def _parameters(self) -> str:
        tables = {"uniform": np.full(self.words, 1 / self.words), "entry": np.eye(self.states)[0]}
        tables |= {chain: self._transitions(chain) for chain in self.chains}
        gaussians: list[Any] = [self.model.distributions[sound] for sound in self.sounds]
        rows = [row for item in gaussians for row in zip(item.means[:, 0], item.variances[:, 0], strict=True)]
        sections = {
            "weights": [f"w{at} 1 1" for at in range(len(rows))],
            "sparse weights": [],
            "means": [f"m{at} {_numbers(len(mean), *mean)}" for at, (mean, _) in enumerate(rows)],
            "variances": [f"v{at} {_numbers(len(variance), *variance)}" for at, (_, variance) in enumerate(rows)],
            "regressions": [],
            "weight matrices": [],
            "tables": [f"{name} {_numbers(p.ndim - 1, *p.shape, *p.ravel())}" for name, p in tables.items()],
            "components": [f"{len(mean)} 0 g{at} m{at} v{at}" for at, (mean, _) in enumerate(rows)],
            "mixtures": [f"{len(mean)} x{at} 1 w{at} g{at}" for at, (mean, _) in enumerate(rows)],
        }
        return "".join(map(_section, sections.values())) + 3 * _section([])  # three kinds of switching mixture

    def _transitions(self, chain: str) -> np.ndarray:
        """[word, the state of the chain below if there is one, state before, state after]"""
        moves: Any = self.model.distributions[chain]
        chances = moves.probabilities[..., MOVE].reshape((self.words, self.states) * (moves.probabilities.ndim - 1))
        chances = (np.einsum("wiwj->wji", chances) if chances.ndim > 2 else chances).copy()
        chances[..., -1] = 0
        return np.eye(self.states) + chances[..., None] * (np.eye(self.states, k=1) - np.eye(self.states))


def _section(entries: Sequence[str]) -> str:
    return "\n".join([str(len(entries)), *(f"{at} {entry}" for at, entry in enumerate(entries)), ""])


def _numbers(*values: float) -> str:
    return " ".join(f"{value:.10g}" for value in values)
