"""JSON Schemas for editors, from the structs against which `schema.parse` checks a file."""

from typing import Any

import msgspec


def json_schema(struct: type[msgspec.Struct], title: str) -> dict[str, Any]:
    """The struct's schema in draft 7, which is the latest that many editors read."""
    _, definitions = msgspec.json.schema_components([struct], ref_template="#/definitions/{name}")
    definitions = {name: _draft_7(definition) for name, definition in definitions.items()}
    root = definitions.pop(struct.__name__) | {"title": title}
    return {"$schema": "http://json-schema.org/draft-07/schema#", **root, "definitions": definitions}


def _draft_7(schema: dict[str, Any]) -> dict[str, Any]:
    schema = {key: value for key, value in schema.items() if key != "discriminator"}
    if "prefixItems" in schema:
        schema["items"] = schema.pop("prefixItems")
    if schema.get("type") == "string":  # An editor takes the word 7 for a number; the checker takes it for a name.
        schema["type"] = ["string", "number", "boolean"]
    for key in "anyOf", "items", "additionalProperties":
        inner = schema.get(key)
        if isinstance(inner, list):
            schema[key] = [_draft_7(option) for option in inner]
        elif isinstance(inner, dict):
            schema[key] = _draft_7(inner)
    if "properties" in schema:
        schema["properties"] = {key: _draft_7(inner) for key, inner in schema["properties"].items()}
    return schema
