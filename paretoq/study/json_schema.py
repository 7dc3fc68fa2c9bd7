"""The JSON Schema of study files, for editors. It knows the usual spelling of each key only."""

import json
from typing import Any

from pydantic.json_schema import GenerateJsonSchema

from paretoq.problems.radiotherapy.cases.options import ImportOptions
from paretoq.study.schema import Study
from paretoq.study.solver_options import options_schema


class _Generator(GenerateJsonSchema):
    def field_title_should_be_set(self, schema: Any) -> bool:
        return False


def study_schema() -> str:
    """The stored form's schema, with what reading a file replaces: paths and short forms."""
    schema = Study.model_json_schema(schema_generator=_Generator)
    top, parts = schema["properties"], schema["$defs"]
    top["$schema"] = {"type": "string"}
    top["method"] = {"anyOf": [{"$ref": top["method"]["$ref"]}, _method_name(parts)]}
    top["limits"].pop("default")
    top["solver"] |= {"properties": options_schema(), "additionalProperties": False}

    parameters = parts["AlgebraicProblem"]["properties"]["parameters"]
    parameters["description"] = "Numbers, vectors, matrices, or {file: NAME} for CSV and NPY."
    parameters["additionalProperties"]["anyOf"].append(_with_path("file", {}))
    options = ImportOptions.model_json_schema(schema_generator=_Generator)["properties"]
    parts["RadiotherapyProblem"]["properties"]["case"] = {
        "description": "A path, a phantom such as phantom:prostate, or a sha256: id.",
        "anyOf": [{"type": "string", "minLength": 1}, _with_path("path", options)],
    }
    parts["Objective"]["oneOf"] = [{"required": ["minimize"]}, {"required": ["maximize"]}]
    head = {"$schema": _Generator.schema_dialect, "title": "paretoq study"}
    return json.dumps(head | schema | head, indent=2, ensure_ascii=False) + "\n"


def _method_name(parts: dict[str, Any]) -> dict[str, Any]:
    return {"anyOf": parts["MethodOptions"]["properties"]["name"]["anyOf"]}


def _with_path(key: str, others: dict[str, Any]) -> dict[str, Any]:
    properties = {key: {"type": "string"}, **others}
    return {
        "type": "object",
        "properties": properties,
        "required": [key],
        "additionalProperties": False,
    }
