"""The commands, config, message and Python names of whichever tremord is on the path.

It uses only what every release has, and as a script it prints them as JSON.
"""

import inspect
import json

import click
from pydantic import BaseModel

import tremord
from tremord.cli import main


def describe():
    return {
        "commands": _command(main),
        "config": _plain(tremord.Config.model_json_schema()),
        "message": _plain(tremord.Alarm.model_json_schema()),
        "python": {"properties": {name: _public(getattr(tremord, name)) for name in tremord.__all__}},
    }


def _command(command):
    context = click.Context(command)
    parts = {}
    required = []
    arguments = [each for each in command.params if isinstance(each, click.Argument)]
    for parameter in command.params:
        if parameter in arguments:
            names = [f"argument {arguments.index(parameter) + 1}"]
        else:
            names = parameter.opts + parameter.secondary_opts
        parts |= dict.fromkeys(names, _parameter(parameter.to_info_dict()))
        required += names if parameter.required else []
    if isinstance(command, click.Group):
        parts |= {flag: {} for flag in command.context_settings["help_option_names"]}
        parts |= {
            name: _command(command.get_command(context, name)) for name in command.list_commands(context)
        }
    return {"properties": parts, "required": required}


def _parameter(info):
    kind = info["type"]
    is_given = isinstance(info["default"], str | int | float) and not info.get("is_flag")
    fields = {
        "type": "flag" if info.get("is_flag") else kind["param_type"].removesuffix("Range"),
        "enum": list(kind["choices"]) if "choices" in kind else None,
        "exclusiveMinimum" if kind.get("min_open") else "minimum": kind.get("min"),
        "exclusiveMaximum" if kind.get("max_open") else "maximum": kind.get("max"),
        "default": info["default"] if is_given else None,
        "repeats": info["multiple"] or None,
        "nargs": None if info["nargs"] == 1 else info["nargs"],
    }
    return {key: value for key, value in fields.items() if value is not None}


def _plain(schema, definitions=None):
    """A JSON Schema without its prose, and with its references filled in."""
    if isinstance(schema, list):
        return [_plain(item, definitions) for item in schema]
    if not isinstance(schema, dict):
        return schema
    definitions = schema.get("$defs", definitions)
    if "$ref" in schema:
        schema = definitions[schema["$ref"].rpartition("/")[2]] | schema
    plain = {}
    for key, value in schema.items():
        if key == "properties":
            plain[key] = {name: _plain(part, definitions) for name, part in value.items()}
        elif key not in ("$defs", "$ref", "title", "description"):
            plain[key] = _plain(value, definitions)
    return plain


def _public(thing):
    if not inspect.isclass(thing):
        return _signature(thing)
    if issubclass(thing, BaseModel):
        # The fields' types are held by the schemas. Of the models' methods, only this one is documented.
        members = {name: {} for name in thing.model_fields}
        methods = ["to_json"] if hasattr(thing, "to_json") else []
    else:
        members = {}
        methods = ["__init__", *(name for name in dir(thing) if not name.startswith("_"))]
    return {"properties": members | {name: _signature(getattr(thing, name)) for name in methods}}


def _signature(function):
    parts = {}
    required = []
    for position, parameter in enumerate(
        inspect.signature(function).parameters.values() if callable(function) else ()
    ):
        name = {parameter.VAR_KEYWORD: "**", parameter.VAR_POSITIONAL: "*"}.get(
            parameter.kind, parameter.name
        )
        parts[name] = {"position": position} if parameter.kind is parameter.POSITIONAL_OR_KEYWORD else {}
        if parameter.default is not parameter.empty:
            parts[name]["default"] = repr(parameter.default)
        elif name == parameter.name:
            required.append(name)
    return {"properties": parts, "required": required}


if __name__ == "__main__":
    print(json.dumps(describe()))
