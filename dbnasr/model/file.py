"""The model file: a zip archive of `model.json` and one `.npy` file for each array. It holds no pickle."""

import io
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from dbnasr.corpus.lexicon import Lexicon
from dbnasr.model.chain import ChainSpec
from dbnasr.model.inventory import Inventory
from dbnasr.model.model import CANONICAL, Model, Provenance
from dbnasr.model.topology import Topology, TopologySpec, checked
from dbnasr.model.tree import Tree
from dbnasr.model.usage import Usage
from dbnasr.model.variable import Distribution
from dbnasr.support.atomic import atomic_file
from dbnasr.support.config import Config, Keys
from dbnasr.support.errors import UserError
from dbnasr.support.output_kinds import Kind
from dbnasr.support.versioned import JsonFormat

# Version 1 lacks the fields with defaults, trees, projections and notes. Up to version 2, a letter is a code point.
FORMAT = JsonFormat("dbnasr-model", 3, "Give a whole file that `dbnasr train-em` wrote, or train it again.")
NOTES = "notes/"  # before the members in which a checkpoint keeps the state of training
MAX_BYTES = 8 << 30
MAX_EXPANSION = 20  # We do not compress, but a user may have.


class _Header(msgspec.Struct, forbid_unknown_fields=True):
    format: str
    version: int
    topology: TopologySpec  # with every default written out, so that a later default changes nothing
    source: str  # the topology as it was written, and where, for messages and reports
    tree: Any
    lines: list[tuple[Keys, int]]
    overrides: list[tuple[Keys, str]]
    units: dict[str, dict[str, int]]
    pronunciations: dict[str, list[tuple[str, ...]]]
    outputs: dict[str, str]
    provenance: Provenance
    digest: str  # of the arrays
    checksum: str  # of this header, written with "" here
    probabilities: dict[str, list[float]] = {}
    variant_outputs: dict[str, list[str]] = {}
    usage: Usage = Usage()


def save_model(model: Model, path: Path | str, notes: dict[str, np.ndarray] | None = None) -> None:
    """Write a model atomically. The same model gives the same bytes."""
    config = model.topology.config
    header = _Header(
        FORMAT.name,
        FORMAT.version,
        model.topology.spec,
        Path(config.path).name,  # A model may be shared, and its maker's folders are nobody's business.
        config.tree,
        list(config.lines.items()),
        list(config.overrides.items()),
        model.inventory.units,
        model.lexicon.pronunciations,
        model.lexicon.outputs,
        model.provenance,
        "",
        "",
        model.lexicon.probabilities,
        model.lexicon.variant_outputs,
        model.usage,
    )
    arrays = {_member(model.topology, *key): array for key, array in model.arrays().items()}
    arrays |= {_part(model.topology, *key): array for key, array in model.structure().items()}
    members = {}
    for name, array in (arrays | {f"{NOTES}{key}.npy": array for key, array in (notes or {}).items()}).items():
        np.save(content := io.BytesIO(), np.ascontiguousarray(array).reshape(array.shape), allow_pickle=False)
        members[name] = content.getvalue()
    header.digest = _checksum(members)
    header.checksum = _checksum({"": msgspec.json.encode(header, enc_hook=str)})
    with atomic_file(path, Kind.MODEL) as file, zipfile.ZipFile(file, "w") as archive:
        for name, data in {"model.json": msgspec.json.encode(header, enc_hook=str), **members}.items():
            archive.writestr(zipfile.ZipInfo(name), data)


def is_model(path: Path | str) -> bool:
    """Whether a file starts as a model does, whole or not."""
    try:
        with open(path, "rb") as file:
            start = file.read(40)
    except OSError:
        return False
    return start.startswith(b"PK\x03\x04") and start.endswith(b"model.json")


def load_model(path: Path | str) -> Model:
    """Read a model, and refuse one that is cut, altered or from a later version."""
    return load_with_notes(path)[0]


def load_with_notes(path: Path | str) -> tuple[Model, dict[str, np.ndarray]]:
    if not Path(path).is_file():
        raise UserError("no such model file", "Check the path; `dbnasr train-em -o` writes one.", path)
    try:
        with zipfile.ZipFile(path) as archive:
            most = min(MAX_BYTES, MAX_EXPANSION * Path(path).stat().st_size)
            if sum(member.file_size for member in archive.infolist()) > most:
                raise ValueError(f"it unpacks to more than {most:,} bytes")
            members = {name: archive.read(name) for name in archive.namelist()}
        model = _model(_header(members.pop("model.json"), path), members)
        return model, {name[len(NOTES) : -4]: _array(data) for name, data in members.items() if name.startswith(NOTES)}
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, OSError, RuntimeError) as error:
        problem = f"is cut or altered ({error})" if is_model(path) else "is not a dbnasr model"
        raise UserError(problem, FORMAT.remedy, path) from None


def _header(content: bytes, path: Path | str) -> _Header:
    header = FORMAT.decode(_without_balance(content), _Header, path)
    blank = content.replace(f'"checksum":"{header.checksum}"'.encode(), b'"checksum":""')
    if header.checksum != _checksum({"": blank}):
        raise ValueError("its header is not the one that was saved")
    if header.version < 3:
        _letters_as_characters(header)
    return header


def _without_balance(content: bytes) -> bytes:
    """The header without `decoding.balance`, a key of the topology up to version 2."""
    if b'"balance"' not in content:
        return content
    entries = msgspec.json.decode(content, type=dict[str, msgspec.Raw])
    for key in entries.keys() & {"topology", "tree"}:
        topology = msgspec.json.decode(entries[key])
        if isinstance(topology, dict) and isinstance(topology.get("decoding"), dict):
            topology["decoding"].pop("balance", None)
            entries[key] = msgspec.Raw(msgspec.json.encode(topology))
    return msgspec.json.encode(entries)


def _letters_as_characters(header: _Header) -> None:
    """What `unit: letter` meant up to version 2 is now called `unit: character`."""
    for name, spec in header.topology.variables.items():
        if isinstance(spec, ChainSpec) and spec.unit == "letter":
            header.topology.variables[name] = msgspec.structs.replace(spec, unit="character")


def _model(header: _Header, members: dict[str, bytes]) -> Model:
    if _checksum(members) != header.digest:
        raise ValueError("its arrays are not those that were saved")
    config = Config(header.source, header.tree, dict(header.lines), dict(header.overrides))
    topology = checked(Topology(header.topology, config))

    def stored(key: str) -> dict[str, np.ndarray]:
        names = {name: _part(topology, name, key) for name in topology.variables}
        return {name: _array(members[member]) for name, member in names.items() if member in members}

    fields = {key: stored(key) for key in Tree.__dataclass_fields__}
    trees = {name: Tree(**{key: arrays[name] for key, arrays in fields.items()}) for name in sorted(fields["roots"])}
    inventory = Inventory(topology, header.units, trees)
    canonical = _distributions(inventory, members, CANONICAL) if any(CANONICAL in name for name in members) else {}
    lexicon = Lexicon(header.pronunciations, header.outputs, None, header.probabilities, header.variant_outputs)
    distributions = _distributions(inventory, members)
    return Model(inventory, lexicon, distributions, header.provenance, canonical, stored("projection"), header.usage)


def _distributions(inventory: Inventory, members: dict[str, bytes], prefix: str = "") -> dict[str, Distribution]:
    topology, distributions = inventory.topology, {}
    for name, shape in inventory.shapes.items():
        kind: Any = topology.kind_of(name)
        keys = list(kind.__dataclass_fields__)[1:]
        distributions[name] = kind(
            topology.spec_of(name), **{key: _array(members[_member(topology, name, prefix + key)]) for key in keys}
        )
        if distributions[name].occupancy.shape != shape:
            raise ValueError(f"the parameters of {name} do not fit its parents")
    return distributions


def _member(topology: Topology, name: str, key: str) -> str:
    """Distributions go by number, since a user's names need not suit an archive."""
    return f"{list(topology.axes).index(name)}/{key}.npy"


def _part(topology: Topology, name: str, key: str) -> str:
    """Likewise, for the arrays of a variable's tree or projection."""
    return f"variables/{list(topology.variables).index(name)}/{key}.npy"


def _checksum(members: dict[str, bytes]) -> str:
    """The archive's own checksums find damage. This one also finds an archive that was packed again."""
    return " ".join(f"{zlib.crc32(members[name]):08x}" for name in sorted(members))


def _array(content: bytes) -> np.ndarray:
    np.lib.format.read_magic(file := io.BytesIO(content))
    shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    return np.frombuffer(content, dtype, math.prod(shape), file.tell()).reshape(shape).copy()
