"""What turns the header of an earlier version of the model file into today's.

Version 1 lacks only fields that have defaults.
"""

import msgspec

from dbnasr.model.chain import ChainSpec
from dbnasr.model.topology_spec import TopologySpec


def without_balance(header: bytes) -> bytes:
    """A header's JSON without `decoding.balance`, a key of the topology up to version 2."""
    if b'"balance"' not in header:
        return header
    entries = msgspec.json.decode(header, type=dict[str, msgspec.Raw])
    for key in entries.keys() & {"topology", "tree"}:
        topology = msgspec.json.decode(entries[key])
        if isinstance(topology, dict) and isinstance(topology.get("decoding"), dict):
            topology["decoding"].pop("balance", None)
            entries[key] = msgspec.Raw(msgspec.json.encode(topology))
    return msgspec.json.encode(entries)


def with_characters_for_letters(topology: TopologySpec) -> TopologySpec:
    """What `unit: letter` meant up to version 2, a code point, is now called `unit: character`."""
    variables = dict(topology.variables)
    for name, spec in topology.variables.items():
        if isinstance(spec, ChainSpec) and spec.unit == "letter":
            variables[name] = msgspec.structs.replace(spec, unit="character")
    return msgspec.structs.replace(topology, variables=variables)
