"""The JSON Schema of study files, for editors. It knows the usual spelling of each key only."""

import json

from pydantic.json_schema import GenerateJsonSchema

from paretoq.core.section import plain_schema
from paretoq.problems.kinds import KINDS
from paretoq.study.schema import Study
from paretoq.workers.solvers import BACKENDS
from paretoq.workers.solvers.options import options_schema


def study_schema() -> str:
    """The stored form's schema, with what reading a file replaces: paths and short forms."""
    schema = plain_schema(Study)
    top, parts = schema["properties"], schema["$defs"]
    top["$schema"] = {"type": "string"}
    name = {"anyOf": parts["MethodOptions"]["properties"]["name"]["anyOf"]}
    top["method"] = {"anyOf": [{"$ref": top["method"]["$ref"]}, name]}
    top["limits"].pop("default")
    top["solver"] |= {"properties": options_schema(BACKENDS), "additionalProperties": False}

    for kind in KINDS.values():
        kind.describe_files(parts[kind.__name__]["properties"])
    parts["Objective"]["oneOf"] = [{"required": ["minimize"]}, {"required": ["maximize"]}]
    head = {"$schema": GenerateJsonSchema.schema_dialect, "title": "paretoq study"}
    return json.dumps(head | schema | head, indent=2, ensure_ascii=False) + "\n"
