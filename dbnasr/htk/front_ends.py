"""A front end from whatever names one."""

from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from dbnasr.htk.hcopy import load_front_end
from dbnasr.support.config import Config, load_config
from dbnasr.support.errors import UserError


def open_front_end(source: Path | str | Mapping[str, Any], overrides: Iterable[str] = ()) -> Config:
    """The front end of a YAML file, a bundled name, a mapping, an HCopy configuration, or a model that keeps one."""
    if isinstance(source, Mapping):
        return load_config(source, "features", overrides)
    from dbnasr.model.file import is_model, load_model

    if not (Path(source).is_file() and is_model(source)):
        return load_front_end(source, overrides)
    kept = load_model(source).provenance.front_end
    if kept is None:
        remedy = "Make the features as its training features were made, and use `dbnasr import-features`."
        raise UserError("keeps no front end, since dbnasr did not compute its features", remedy, source)
    config = load_config(kept, "features", overrides)
    config.path = str(source)
    return config
