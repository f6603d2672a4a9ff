"""What the rows train: a corpus, a front end and a topology each."""

from pathlib import Path
from typing import Any, NamedTuple

HCOPY = Path(__file__).with_name("hcopy.cfg")  # Both HCopy and feat-extract read it.
BAND_STREAMS = {2: ["band1", "band2"], 3: ["third1", "third2", "third3"]}


class System(NamedTuple):
    name: str
    corpus: str
    front_end: Path | str
    topology: dict[str, Any]
    variants: bool = True  # whether a word keeps all its pronunciations; HERest can follow only one


def _iterations(count: int) -> dict[str, float]:
    """Exactly so many at each mixture size."""
    return {"iterations": count, "tolerance": 0}


def _hmm(unit: str, states: int, mixtures: int, silence: Any) -> dict[str, Any]:
    variables = {
        "state": {"type": "chain", "unit": unit, "states": states},
        "acoustics": {"type": "gaussian", "stream": "mfcc", "parents": ["state"], "mixtures": mixtures},
    }
    return {"variables": variables, "silence": silence, "training": _iterations(4)}


def _conditional(silence: Any) -> dict[str, Any]:
    variables = {
        "state": {"type": "chain", "unit": "phone", "states": 3},
        "energy": {"type": "gaussian", "stream": "log_energy", "parents": ["state"]},
        "acoustics": {"type": "gaussian", "stream": "mfcc", "parents": ["state", "energy"], "mixtures": 4},
    }
    return {"variables": variables, "silence": silence}


def _triphones() -> dict[str, Any]:
    """Of a fixed size, where the recommended topology's follows the amount of data."""
    acoustics = {"stream": "mfcc", "columns": ["1-13"], "project": {"splice": 4, "size": 40}, "gaussians": 1500}
    variables = {
        "state": {"type": "chain", "unit": "phone", "states": 3},
        "tied": {"type": "tree", "of": "state", "leaves": 300},
        "acoustics": {"type": "gaussian", "parents": ["tied"], **acoustics},
    }
    return {"variables": variables, "training": _iterations(2)}


def _bands(count: int) -> System:
    variables: dict[str, Any] = {}
    for band, stream in enumerate(BAND_STREAMS[count]):
        below = [f"chain{band - 1}"] if band else []
        variables[f"chain{band}"] = {"type": "chain", "unit": "word", "states": 6, "parents": below}
        variables[f"sound{band}"] = {"type": "gaussian", "stream": stream, "parents": [f"chain{band}"]}
    topology = {"variables": variables, "silence": "none", "training": _iterations(8)}
    return System(f"bands{count}", "fsdd", "multiband-paper", topology)


_AT_ENDS = {"ends": "required", "between": "none"}

MONOPHONES = System("monophones", "an4", HCOPY, _hmm("phone", 3, 8, _AT_ENDS), variants=False)
RECOGNISER = System("recogniser", "an4", HCOPY, _hmm("phone", 3, 8, {"ends": "required"}))
TRIPHONES = System("triphones", "an4", HCOPY, _triphones())
WORDS = System("words", "fsdd", HCOPY, _hmm("word", 8, 4, _AT_ENDS | {"states": 1}))
BARE_WORDS = System("bare-words", "fsdd", HCOPY, _hmm("word", 8, 4, "none"))
BANDS = {count: _bands(count) for count in BAND_STREAMS}
ENERGY = System("energy", "an4", "energy-paper", _conditional("optional") | {"training": _iterations(4)})
# The synthetic corpus has 39 phones, so two silences of six states make up PhoneBook's 129.
PHONEBOOK = System("phonebook", "synthetic", "energy-paper", _conditional(_AT_ENDS | {"own_ends": True, "states": 6}))
