"""The keys of a topology file, with their types and defaults. Each kind of variable has its own in its own module."""

from typing import Annotated, Literal

import msgspec

from dbnasr.data.words.lexicon import END_SILENCE, PAUSE, SILENCE, START_SILENCE
from dbnasr.model.chain import ChainSpec, CounterSpec, Transitions
from dbnasr.model.classes import ClassSpec
from dbnasr.model.discrete import Discrete, DiscreteSpec
from dbnasr.model.function import Deterministic, FunctionSpec
from dbnasr.model.gaussian import Gaussian, GaussianSpec
from dbnasr.model.neural import Neural, NeuralSpec
from dbnasr.model.scores import Scores, ScoresSpec
from dbnasr.model.tree import TreeSpec
from dbnasr.model.variable import Amount, Count, Distribution

AnyVariable = (
    ChainSpec
    | ClassSpec
    | TreeSpec
    | CounterSpec
    | FunctionSpec
    | DiscreteSpec
    | GaussianSpec
    | ScoresSpec
    | NeuralSpec
)
DISTRIBUTIONS: dict[type, type[Distribution]] = {
    ChainSpec: Transitions,
    FunctionSpec: Deterministic,
    DiscreteSpec: Discrete,
    GaussianSpec: Gaussian,
    ScoresSpec: Scores,
    NeuralSpec: Neural,
}

Presence = Literal["optional", "required", "none"]


class Silence(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Where silence may stand."""

    ends: Presence = "optional"
    between: Presence = "optional"
    own_ends: bool = False  # whether the start and the end each have a model of their own
    states: Annotated[int, msgspec.Meta(ge=1, le=1000)] = 3
    own_pause: bool = False  # whether a pause between words has its own, across which contexts reach, like HTK's `sp`
    pause_probability: Annotated[float, msgspec.Meta(ge=0.001, le=0.999)] = 0.5  # unless training counts the pauses

    @property
    def units(self) -> tuple[str, str, str]:
        """Those at the start, between words, and at the end."""
        between = PAUSE if self.own_pause else SILENCE
        if self.own_ends:
            return START_SILENCE, between, END_SILENCE
        return SILENCE, between, SILENCE


class Mmi(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """The settings of `criterion: mmi`."""

    iterations: Annotated[int, msgspec.Meta(ge=0, le=1000)] = 3  # of the Gaussians and the tables
    epochs: Count = 2  # of a network
    boost: Annotated[float, msgspec.Meta(ge=0, le=100)] | Literal["auto"] = "auto"  # nats for a wrong word, or frame
    smoothing: Annotated[float, msgspec.Meta(ge=1, le=1e9)] = 50.0  # frames of I-smoothing for each Gaussian
    acoustic_scale: Annotated[float, msgspec.Meta(gt=0, le=10)] | Literal["auto"] = "auto"


class Training(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """When EM stops, at each mixture size; whether it adapts to speakers; and what follows it."""

    anneal: bool = False  # whether a flat start begins with the frames' scores scaled down
    boost_silence: bool = True  # whether silence gets a bonus in the E-step, on recordings with long pauses
    iterations: Count = 50  # at most
    tolerance: Amount = 0.005  # nats a frame: EM has converged once two iterations in a row gain less
    adapt: bool = False  # speaker-adaptive training; such a model also adapts when it decodes
    criterion: Literal["ml", "mmi"] = "ml"  # MMI follows maximum likelihood
    mmi: Mmi = Mmi()
    map_prior: Annotated[float, msgspec.Meta(ge=0.1, le=1e9)] = 10.0  # frames of the trained model, in MAP adaptation


class Decoding(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """How a model meets new speakers, and noise."""

    adapt: bool = False  # whether it adapts to them unasked, even without adaptive training
    compensate: Literal["none", "vts"] = "none"  # whether its Gaussians move to each utterance's noise and channel


class AlignmentSpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """Where `align` puts a boundary."""

    # With this acoustic scale, at the median of its posterior. Without one, where the best path has it.
    posterior_scale: Annotated[float, msgspec.Meta(ge=0.001, le=1)] | None = None


class TopologySpec(msgspec.Struct, frozen=True, forbid_unknown_fields=True):
    """A topology file."""

    variables: dict[str, AnyVariable]
    silence: Presence | Silence = "optional"
    meet: Literal["word", "unit"] = "word"
    max_lag: Count | None = None
    transcripts: bool = True  # if not, each utterance is one series of a plain HMM, and may end in any state
    training: Training = Training()
    decoding: Decoding = Decoding()
    alignment: AlignmentSpec = AlignmentSpec()
