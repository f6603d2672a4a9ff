"""The values that an option may take, and its default, where the commands and Python both have it.

An option whose default depends on the model or on a plan is None in both, and is filled in where it is used.
"""

import math
from typing import Literal, NamedTuple


class WholeBounds(NamedTuple):
    """A range of integers, with both ends."""

    low: int
    high: int | None = None


class RealBounds(NamedTuple):
    """A range of real numbers."""

    low: float
    high: float = math.inf
    excludes_low: bool = False


JOBS = WholeBounds(1)
SEED = WholeBounds(0)
DEFAULT_SEED = 0

# Training and alignment
ITERATIONS = WholeBounds(1, 100_000)
Unknown = Literal["refuse", "skip", "garbage"]  # what becomes of an utterance with a word that the lexicon lacks
DEFAULT_UNKNOWN: Unknown = "refuse"

# Language models
ORDER = WholeBounds(1, 9)
DEFAULT_ORDER = 2
PRUNE = RealBounds(0, 1)

# Decoding
BEAM = RealBounds(0, excludes_low=True)
LM_WEIGHT = RealBounds(0, 1000)
WORD_PENALTY = RealBounds(-10_000, 10_000)
MAX_ACTIVE = WholeBounds(1)
NBEST = WholeBounds(0, 1000)

# Experiments
FOLDS = WholeBounds(2)
RUNS = WholeBounds(1, 100)
SamplingUnit = Literal["speaker", "utterance"]  # what intervals and tests take as drawn at random
