"""Finding a pretrained network's files, in a folder or on the Hugging Face hub, and telling one network from another.

Only JSON and safetensors files are fetched or read: no pickle, and no code.
"""

import json
import logging
import re
import shlex
import sys
from functools import lru_cache
from pathlib import Path
from typing import Any, NamedTuple

from dbnasr.support.digest import digest, file_digest
from dbnasr.support.errors import UserError, require, some
from dbnasr.support.text import read_bytes

log = logging.getLogger(__name__)

CONFIG = "config.json"
PREPROCESSOR = "preprocessor_config.json"
WEIGHTS = "model.safetensors"
PROCESSOR = "processor_config.json"  # holds the preprocessor's settings, where a whole processor was saved
SHARDS = f"{WEIGHTS}.index.json"
FAMILIES = (
    "wav2vec2",
    "wav2vec2-conformer",
    "hubert",
    "wavlm",
    "data2vec-audio",
    "unispeech",
    "unispeech-sat",
    "whisper",
)

_CONVERSION = (
    "import sys, transformers; source, revision, folder = sys.argv[1:]; "
    "transformers.AutoFeatureExtractor.from_pretrained(source, revision=revision).save_pretrained(folder); "
    "transformers.AutoModel.from_pretrained(source, revision=revision).save_pretrained(folder)"
)
_HUB_NAME = re.compile(r"\w[\w.-]*/\w[\w.-]*")


class Weights(NamedTuple):
    """A network's files on this machine."""

    folder: Path
    revision: str | None  # the hub's commit; None for a folder of the user's
    fingerprint: str  # of the weights, the architecture and the preprocessing
    family: str  # one of `FAMILIES`
    depth: int  # the encoder's layers


def find_weights(model: str, revision: str | None = None) -> Weights:
    """The folder `model` or, if there is none, the hub's network of that name, which is downloaded once."""
    local = Path(model).expanduser()
    folder = local.resolve() if local.is_dir() else _from_hub(model, revision)
    config = _read_json(folder / CONFIG)
    family = config.get("model_type")
    if family not in FAMILIES:
        raise UserError(f"'{model}' is a network of the type {family}", f"Use one of: {some(FAMILIES)}.")
    depth = config.get("encoder_layers" if family == "whisper" else "num_hidden_layers")
    if not isinstance(depth, int):
        raise UserError("does not give the number of layers", "Save the network again.", folder / CONFIG)
    tensors = _tensor_files(folder)
    if not tensors:
        source = str(folder) if local.is_dir() else model
        raise UserError(f"'{model}' has no {WEIGHTS}, or lacks a part of it", _how_to_convert(source, revision))
    files = [folder / name for name in (CONFIG, PREPROCESSOR, PROCESSOR) if (folder / name).is_file()]
    files += tensors
    fingerprint = digest([_cached_digest(file, file.stat().st_size, file.stat().st_mtime_ns) for file in files])
    commit = None if local.is_dir() else folder.name  # The hub's cache names a folder after its commit.
    return Weights(folder, commit, fingerprint, family, depth)


def _how_to_convert(source: str, revision: str | None) -> str:
    """The remedy for a network that is published only as a pickle, as many older ones are."""
    command = [sys.executable, "-c", _CONVERSION, source, revision or "main", "FOLDER"]
    return (
        "Pickled weights are never read. "
        f"If you trust them, convert them with this command, and give FOLDER as `model`: {shlex.join(command)}"
    )


def _from_hub(model: str, revision: str | None) -> Path:
    if not _HUB_NAME.fullmatch(model):
        remedy = "Give the folder that holds config.json, or a Hugging Face name such as facebook/wav2vec2-base-960h."
        raise UserError(f"there is no folder '{model}'", remedy)
    hub = require("huggingface_hub", "neural")
    cached = hub.try_to_load_from_cache(model, CONFIG, revision=revision)
    if isinstance(cached, str) and _tensor_files(Path(cached).parent) and _has_preprocessor(Path(cached).parent):
        return Path(cached).parent
    log.info("Downloading %s from Hugging Face", model)
    try:
        return _download(hub, model, revision)
    except (hub.errors.RepositoryNotFoundError, hub.errors.RevisionNotFoundError, hub.errors.HFValidationError):
        problem = f"'{model}' is no folder, and Hugging Face has no such network"
        if revision:
            problem += f" at {revision}"
        raise UserError(problem, "Check the name. For a private or gated network, run `hf auth login`.") from None
    except Exception as error:  # The hub's client lets through the errors of whichever HTTP library it uses.
        problem = f"'{model}' is no folder, and cannot be downloaded from Hugging Face ({type(error).__name__})"
        remedy = (
            "Check the name and the network connection. Without a connection, "
            f"run `hf download {model} --local-dir FOLDER` elsewhere, and give that folder as `model`."
        )
        raise UserError(problem, remedy) from None


def _download(hub: Any, model: str, revision: str | None) -> Path:
    """File by file, as transformers does, since a mirror of the hub need not be able to list a repository."""

    def fetch(name: str) -> bool:
        try:
            return bool(hub.hf_hub_download(model, name, revision=revision))
        except hub.errors.RemoteEntryNotFoundError:
            return False

    folder = Path(hub.hf_hub_download(model, CONFIG, revision=revision)).parent
    if not fetch(PREPROCESSOR):
        fetch(PROCESSOR)
    if not fetch(WEIGHTS) and fetch(SHARDS):
        for name in _shard_names(folder):
            fetch(name)
    return folder


def _has_preprocessor(folder: Path) -> bool:
    return (folder / PREPROCESSOR).is_file() or (folder / PROCESSOR).is_file()


def _tensor_files(folder: Path) -> list[Path]:
    """The safetensors file or its shards; nothing unless all are there."""
    sharded = not (folder / WEIGHTS).is_file() and (folder / SHARDS).is_file()
    files = [folder / name for name in (_shard_names(folder) if sharded else [WEIGHTS])]
    return files if all(file.is_file() for file in files) else []


def _shard_names(folder: Path) -> list[str]:
    """The files that the index lists; nothing unless all are safetensors files of this folder."""
    shards = _read_json(folder / SHARDS).get("weight_map")
    names = sorted(set(map(str, shards.values()))) if isinstance(shards, dict) else []
    return names if all(re.fullmatch(r"[\w.-]+\.safetensors", name) for name in names) else []


def _read_json(path: Path) -> dict[str, Any]:
    remedy = "Give a folder that transformers' save_pretrained wrote."
    if not path.is_file():
        raise UserError(f"has no {path.name}", remedy, path.parent)
    try:
        content = json.loads(read_bytes(path))
    except (ValueError, RecursionError):
        content = None
    if not isinstance(content, dict):
        raise UserError("is not a JSON object", remedy, path)
    return content


@lru_cache(64)
def _cached_digest(file: Path, size: int, modified: int) -> str:
    """A file is read again only if its size or its time has changed."""
    return file_digest(file)
