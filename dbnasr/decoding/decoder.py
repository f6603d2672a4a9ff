"""What all decoders have in common. graph_decoder.py and passes.py hold the three that there are."""

from typing import NamedTuple, Protocol

import numpy as np

from dbnasr.adaptation.compensation import Compensation
from dbnasr.decoding.results import Hypothesis
from dbnasr.decoding.settings import SearchWeights
from dbnasr.engine.batches import Words
from dbnasr.engine.frames import Frames
from dbnasr.graph.lattice import Lattice
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model


class Extras(NamedTuple):
    """What is wanted besides the best words."""

    confidences: bool = False
    nbest: int = 0
    lattices: bool = False


class Decoded(NamedTuple):
    """The result for one utterance."""

    hypothesis: Hypothesis
    widened: bool  # whether the beam lost every path, and the search ran again with a wider one
    lattice: Lattice | None = None


class Decoder(Protocol):
    """A model with a search. The methods take a batch's frames, and the indices of its utterances in the features."""

    model: Model
    roles: Roles
    weights: SearchWeights
    compensation: Compensation

    def with_model(self, model: Model) -> "Decoder":
        """The same decoder with other parameters of the same structure."""

    def rough_words(self, frames: Frames, utterances: np.ndarray) -> list[Words]:
        """Each utterance's words as the lexicon spells them, by the cheapest search that is good enough to adapt to."""

    def decode(self, frames: Frames, utterances: np.ndarray, extras: Extras) -> list[Decoded]:
        """Decode each utterance."""
