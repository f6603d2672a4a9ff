"""Speech recognition with dynamic Bayesian networks.

The names in `__all__` are the public interface, which docs/python.md describes. Every submodule is private.
"""

import importlib as _importlib
import typing as _typing

__all__ = [
    "Comparison",
    "Data",
    "Hypothesis",
    "Model",
    "Posterior",
    "Score",
    "Segment",
    "UserError",
    "compare",
    "extract",
    "load_data",
    "load_model",
    "score",
    "table",
    "train",
    "train_lm",
]

if _typing.TYPE_CHECKING:
    from dbnasr.api.compare import compare
    from dbnasr.api.data import Data, extract, load_data
    from dbnasr.api.model import Model, load_model, train
    from dbnasr.api.results import Comparison, Score
    from dbnasr.api.scoring import score, table
    from dbnasr.api.text import train_lm
    from dbnasr.decoding.results import Hypothesis, Posterior, Segment
    from dbnasr.support.errors import UserError

    __version__: str
else:
    # The lightest first, since they are tried in turn.
    _HOMES = ("support.errors", "api.results", "decoding.results", "api.data", "api.scoring", "api.text", "api.model")
    _HOMES += ("api.compare",)

    def __getattr__(name):
        # Imported on first use, so that the command's `--help` does not wait for NumPy.
        if name in __all__:
            modules = (_importlib.import_module(f"dbnasr.{home}") for home in _HOMES)
            return next(getattr(module, name) for module in modules if hasattr(module, name))
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("dbnasr")
        raise AttributeError(f"module 'dbnasr' has no attribute '{name}'")

    def __dir__():
        return [*__all__, "__version__"]
