"""A model as the files with which HVite decodes."""

import logging
from pathlib import Path
from typing import Any

import numpy as np

from dbnasr.corpus.lexicon import END_SILENCE, SILENCE, START_SILENCE, Lexicon, write_lexicon
from dbnasr.features.parameter_kind import parameter_kind
from dbnasr.formats.hcopy import hcopy_config_text
from dbnasr.formats.mmf import Component, Hmm, HmmSet, State, format_mmf
from dbnasr.model.gaussian import GaussianSpec
from dbnasr.model.model import Model
from dbnasr.model.variable import Ref, column_indices
from dbnasr.support.atomic import atomic_file, locked, write_text
from dbnasr.support.errors import UserError
from dbnasr.support.text import escaped

log = logging.getLogger(__name__)


def export_model(model: Model, folder: Path, binary: bool = False) -> None:
    """Write `hmmdefs`, `hmmlist`, `dict` and, if HCopy can compute the features, `config`."""
    chain, stream = _check(model)
    settings = model.provenance.settings.get(stream)
    hmms, config = _hmm_set(model, chain, parameter_kind(settings) if settings else "USER"), hcopy_config_text(settings)
    with locked(folder):
        with atomic_file(folder / "hmmdefs") as file:
            file.write(format_mmf(hmms, binary))
        write_text(folder / "hmmlist", "".join(f"{name}\n" for name in hmms.hmms))
        write_lexicon(folder / "dict", _dictionary(model))
        if config:
            write_text(folder / "config", config)
        else:
            log.warning("No config is written for '%s': give HTK the files that `dbnasr export-features` makes", stream)
            if (folder / "config").exists():
                log.warning("%s was there before, and does not belong to this model", folder / "config")


def _check(model: Model) -> tuple[str, str]:
    """The chain and the stream of a model that is an ordinary HMM."""
    topology, chain = model.topology, next(iter(model.topology.chains))

    def refusal(name: str, reason: str) -> UserError:
        remedy = "HTK takes one chain, and Gaussians that depend on it alone and share out the columns of one stream."
        return topology.error(name, "", f"'{name}' cannot be represented in HTK: it {reason}", remedy)

    stream, columns = str(next(iter(topology.observables.values())).stream), []
    for name, other in topology.variables.items():
        if name != chain and not isinstance(other, GaussianSpec):
            raise refusal(name, f"is a {'second ' * (name in topology.chains)}{other.__struct_config__.tag} variable")
    for name, spec in topology.observables.items():
        if spec.refs != (Ref(chain),):
            raise refusal(name, f"has the parents [{', '.join(spec.parents)}]")
        if spec.stream != stream or name in model.provenance.hidden:
            raise refusal(name, f"reads a second stream, '{spec.stream}'" if spec.stream != stream else "is hidden")
        columns += column_indices(spec.columns, model.provenance.widths[stream]).tolist()
    if topology.parents[chain]:
        raise refusal(chain, "has parents")
    if columns != list(range(model.provenance.widths[stream])):
        raise refusal(name, f"leaves out, repeats or reorders columns of '{stream}'")
    return chain, stream


def _hmm_set(model: Model, chain: str, kind: str) -> HmmSet:
    gaussians: list[Any] = [model.distributions[name] for name in model.topology.observables]
    moves: Any = model.distributions[chain]
    hmms = HmmSet(kind, [item.width for item in gaussians], {}, dict(enumerate(item.floor for item in gaussians)))

    def mixture(item: Any, row: int) -> list[tuple[float, Component]]:
        components = map(Component, item.means[row], item.variances[row])
        return [pair for pair in zip(item.weights[row], components, strict=True) if pair[0] > 0]

    exponents = tuple(item.spec.weight for item in gaussians)
    for unit, rows in model.inventory.states[chain].items():
        stay, move = moves.probabilities[rows].T
        states = [State([mixture(item, row) for item in gaussians], exponents) for row in rows]
        hmms.hmms[_name(unit)] = Hmm(states, np.diag([0, *stay, 0]) + np.diag([1, *move], 1))
    return hmms


def _dictionary(model: Model) -> Lexicon:
    """Silence between words ends a pronunciation; that at the ends is the words !ENTER and !EXIT."""
    silence = model.topology.silence
    choices: dict[str, list[tuple[str, ...]]] = {"none": [()], "optional": [(), (SILENCE,)], "required": [(SILENCE,)]}
    pauses = choices[silence.between]
    words = {
        word: [(*map(_name, units), *pause) for (units,) in model.spellings(word) for pause in pauses]
        for word in model.words
    }
    ends = {"!ENTER": START_SILENCE, "!EXIT": END_SILENCE} if silence.ends != "none" else {}
    words |= {word: [(unit if silence.own_ends else SILENCE,)] for word, unit in ends.items()}
    return Lexicon(words, model.lexicon.outputs | dict.fromkeys(ends, ""))


def _name(unit: str) -> str:
    """With %XX for what HTK would read as a probability, a quote, an output symbol or a context."""
    special = r"""^(?:[0-9.]|(?i:i(?=nf)|n(?=an)))|["'\\%+\[-]"""
    return escaped(unit, special)
