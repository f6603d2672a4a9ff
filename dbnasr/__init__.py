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
    _MODULE_OF = {
        "Comparison": "api.results",
        "Data": "api.data",
        "Hypothesis": "decoding.results",
        "Model": "api.model",
        "Posterior": "decoding.results",
        "Score": "api.results",
        "Segment": "decoding.results",
        "UserError": "support.errors",
        "compare": "api.compare",
        "extract": "api.data",
        "load_data": "api.data",
        "load_model": "api.model",
        "score": "api.scoring",
        "table": "api.scoring",
        "train": "api.model",
        "train_lm": "api.text",
    }

    def __getattr__(name):
        # Imported on first use, so that the command's `--help` does not wait for NumPy.
        if name in _MODULE_OF:
            return getattr(_importlib.import_module(f"dbnasr.{_MODULE_OF[name]}"), name)
        if name == "__version__":
            return _importlib.import_module("importlib.metadata").version("dbnasr")
        raise AttributeError(f"module 'dbnasr' has no attribute '{name}'")

    def __dir__():
        return [*__all__, "__version__"]
