"""The model file: a zip archive of `model.json` and one `.npy` file for each array. It holds no pickle."""

import io
import math
import zipfile
import zlib
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from dbnasr.data.words.lexicon import Lexicon
from dbnasr.model.inventory import Inventory
from dbnasr.model.migrations import with_characters_for_letters, without_balance
from dbnasr.model.model import DISTRIBUTION_SETS, Model, Provenance
from dbnasr.model.soundness import check_model
from dbnasr.model.topology import Topology, checked
from dbnasr.model.topology_spec import TopologySpec
from dbnasr.model.tree import Tree
from dbnasr.model.usage import PronunciationCounts
from dbnasr.model.variable import Distribution, array_fields
from dbnasr.support.atomic import atomic_file
from dbnasr.support.config import Config, Keys
from dbnasr.support.errors import UserError
from dbnasr.support.output_kinds import Kind
from dbnasr.support.python_parser import PARSER_LOCK
from dbnasr.support.versioned import JsonFormat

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
    usage: PronunciationCounts = PronunciationCounts()


def save_model(model: Model, path: Path | str, notes: dict[str, np.ndarray] | None = None) -> None:
    """Write a model atomically. The same model gives the same bytes."""
    topology = model.topology
    members = {}
    for (name, key), array in model.arrays().items():
        members[_parameter_member(topology, name, key)] = _to_bytes(array)
    for (name, key), array in model.structure().items():
        members[_structure_member(topology, name, key)] = _to_bytes(array)
    for key, array in (notes or {}).items():
        members[f"{NOTES}{key}.npy"] = _to_bytes(array)
    header = _Header(
        format=FORMAT.name,
        version=FORMAT.version,
        topology=topology.spec,
        source=Path(topology.config.path).name,  # A model may be shared, and its maker's folders are private.
        tree=topology.config.tree,
        lines=list(topology.config.lines.items()),
        overrides=list(topology.config.overrides.items()),
        units=model.inventory.units,
        pronunciations=model.lexicon.pronunciations,
        outputs=model.lexicon.outputs,
        provenance=model.provenance,
        digest=_checksum(members),
        checksum="",
        probabilities=model.lexicon.probabilities,
        variant_outputs=model.lexicon.variant_outputs,
        usage=model.usage,
    )
    header.checksum = _checksum({"": msgspec.json.encode(header, enc_hook=str)})
    with atomic_file(path, Kind.MODEL) as file, zipfile.ZipFile(file, "w") as archive:
        archive.writestr(zipfile.ZipInfo("model.json"), msgspec.json.encode(header, enc_hook=str))
        for name, content in members.items():
            archive.writestr(zipfile.ZipInfo(name), content)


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
    """A model, with the state of training if the file is a checkpoint."""
    if not Path(path).is_file():
        raise UserError("no such model file", "Check the path; `dbnasr train-em -o` writes one.", path)
    try:
        members = _unpack(path)
        header = _read_header(members.pop("model.json"), path)
        if _checksum(members) != header.digest:
            raise ValueError("its arrays are not those that were saved")
        notes = {}
        for name, content in members.items():
            if name.startswith(NOTES):
                notes[name.removeprefix(NOTES).removesuffix(".npy")] = _to_array(content)
        model = _read_model(header, members)
        check_model(model)
        return model, notes
    except (zipfile.BadZipFile, zlib.error, KeyError, ValueError, EOFError, OSError, RuntimeError) as error:
        problem = f"is cut or altered ({error})" if is_model(path) else "is not a dbnasr model"
        raise UserError(problem, FORMAT.remedy, path) from None


def _unpack(path: Path | str) -> dict[str, bytes]:
    max_bytes = min(MAX_BYTES, MAX_EXPANSION * Path(path).stat().st_size)
    with zipfile.ZipFile(path) as archive:
        if sum(member.file_size for member in archive.infolist()) > max_bytes:
            raise ValueError(f"it unpacks to more than {max_bytes:,} bytes")
        return {name: archive.read(name) for name in archive.namelist()}


def _read_header(content: bytes, path: Path | str) -> _Header:
    header = FORMAT.decode(without_balance(content), _Header, path)
    without_checksum = content.replace(f'"checksum":"{header.checksum}"'.encode(), b'"checksum":""')
    if header.checksum != _checksum({"": without_checksum}):
        raise ValueError("its header is not the one that was saved")
    if header.version < 3:
        header.topology = with_characters_for_letters(header.topology)
    return header


def _read_model(header: _Header, members: dict[str, bytes]) -> Model:
    config = Config(header.source, header.tree, dict(header.lines), dict(header.overrides))
    topology = checked(Topology(header.topology, config))
    trees = {}
    projections = {}
    for name in topology.variables:
        if _structure_member(topology, name, "roots") in members:
            keys = Tree.__dataclass_fields__
            trees[name] = Tree(**{key: _to_array(members[_structure_member(topology, name, key)]) for key in keys})
        if _structure_member(topology, name, "projection") in members:
            projections[name] = _to_array(members[_structure_member(topology, name, "projection")])
    inventory = Inventory(topology, header.units, dict(sorted(trees.items())))
    lexicon = Lexicon(header.pronunciations, header.outputs, None, header.probabilities, header.variant_outputs)
    sets = {name: _read_distributions(inventory, members, prefix) for name, prefix in DISTRIBUTION_SETS.items()}
    for name in "distributions", "canonical":  # These have all the distributions, or the second has none.
        if (name == "distributions" or sets[name]) and sets[name].keys() != topology.axes.keys():
            raise ValueError("a distribution is missing")
    return Model(inventory, lexicon, provenance=header.provenance, projections=projections, usage=header.usage, **sets)


def _read_distributions(inventory: Inventory, members: dict[str, bytes], prefix: str) -> dict[str, Distribution]:
    """Those that are stored under the prefix."""
    topology = inventory.topology
    distributions = {}
    for name in topology.axes:
        if _parameter_member(topology, name, f"{prefix}occupancy") not in members:
            continue
        kind: Any = topology.kind_of(name)
        arrays = {key: members[_parameter_member(topology, name, prefix + key)] for key in array_fields(kind)}
        distributions[name] = kind(topology.spec_of(name), **{key: _to_array(data) for key, data in arrays.items()})
    return distributions


def _parameter_member(topology: Topology, distribution: str, key: str) -> str:
    """The name of an array in the archive. Distributions go by number, since a user's names need not suit a zip."""
    return f"{list(topology.axes).index(distribution)}/{key}.npy"


def _structure_member(topology: Topology, variable: str, key: str) -> str:
    """Likewise, for an array of a variable's tree or projection."""
    return f"variables/{list(topology.variables).index(variable)}/{key}.npy"


def _checksum(members: dict[str, bytes]) -> str:
    """The archive's own checksums find damage. This one also finds an archive that was packed again."""
    return " ".join(f"{zlib.crc32(members[name]):08x}" for name in sorted(members))


def _to_bytes(array: np.ndarray) -> bytes:
    file = io.BytesIO()
    np.save(file, np.asarray(array, order="C"), allow_pickle=False)
    return file.getvalue()


def _to_array(content: bytes) -> np.ndarray:
    """Unlike `np.load`, this allocates nothing on the word of a header that claims more than the bytes hold."""
    file = io.BytesIO(content)
    np.lib.format.read_magic(file)
    with PARSER_LOCK:
        shape, _, dtype = np.lib.format.read_array_header_1_0(file)
    return np.frombuffer(content, dtype, math.prod(shape), file.tell()).reshape(shape).copy()
