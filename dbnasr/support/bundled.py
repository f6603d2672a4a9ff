"""The configs and recipes that ship with the package."""

from pathlib import Path

from dbnasr.support.errors import UserError, suggest

_PACKAGE = Path(__file__).resolve().parent.parent
# A wheel holds them inside the package; a checkout holds them beside it.
ROOT = _PACKAGE / "bundled" if (_PACKAGE / "bundled").is_dir() else _PACKAGE.parent


def bundled_configs(kind: str) -> dict[str, Path]:
    """The files under `configs/KIND` by name: the path below that folder, without `.yaml`."""
    folder = ROOT / "configs" / kind
    return {path.relative_to(folder).with_suffix("").as_posix(): path for path in sorted(folder.rglob("*.yaml"))}


def find_config(source: Path | str, kind: str) -> Path:
    """The file `source`, or else the bundled file of `kind` whose path ends in that name."""
    if Path(source).exists() and not Path(source).is_dir():
        return Path(source)
    bundled = bundled_configs(kind)
    name = Path(source).as_posix().removesuffix(".yaml")
    if name in bundled:
        return bundled[name]
    matches = [known for known in bundled if f"/configs/{kind}/{known}".endswith(f"/{name}")]
    if len(matches) == 1:
        return bundled[matches[0]]
    if matches:
        raise UserError("names several bundled files", suggest(name, matches), source)
    short_names = dict.fromkeys(known.rpartition("/")[2] for known in bundled)
    choices = list(bundled if "/" in name else short_names)
    raise UserError("is neither a file nor the name of a bundled one", suggest(name, choices), source)
