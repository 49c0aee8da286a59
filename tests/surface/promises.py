"""Compares two descriptions of an interface, both in the words of JSON Schema."""

import operator

UNCHANGING = ("default", "position", "repeats", "nargs", "serves")
# Each with the test that the second limit is at least as loose as the first.
LIMITS = {
    **dict.fromkeys(("minimum", "exclusiveMinimum", "minLength", "minItems"), operator.ge),
    **dict.fromkeys(("maximum", "exclusiveMaximum", "maxLength", "maxItems"), operator.le),
    **dict.fromkeys(("pattern", "format", "multipleOf"), operator.eq),
}


def broken(old, new, where, *, may_drop_names=False):
    """In words, each way in which `new` offers or accepts less than `old`."""
    for key in UNCHANGING:
        if key in old and (key not in new or new[key] != old[key]):
            yield f"{where}: {key} changed from {old[key]!r} to {new.get(key)!r}"
    for before in _alternatives(old):
        candidates = [after for after in _alternatives(new) if _takes_type(after, before.get("type"))]
        problems = [list(_narrowed(before, after, where, may_drop_names)) for after in candidates]
        yield from min(problems, key=len, default=[f"{where}: no longer takes the type {before.get('type')}"])


def _alternatives(schema):
    return schema.get("anyOf", [schema])


def _takes_type(schema, kind):
    return schema.get("type") in (None, kind) or (kind, schema["type"]) == ("integer", "number")


def _choices(schema):
    return [schema["const"]] if "const" in schema else schema.get("enum")


def _narrowed(old, new, where, may_drop_names):
    if (allowed := _choices(new)) is not None:
        if _choices(old) is None:
            yield f"{where}: is now limited to {allowed}"
        yield from (f"{where}: lost the choice {one!r}" for one in _choices(old) or () if one not in allowed)
    for key, is_as_loose in LIMITS.items():
        # A limit that excluded its bound may come to include it.
        before = old.get(key, old.get(f"exclusive{key.capitalize()}"))
        if key in new and (before is None or not is_as_loose(before, new[key])):
            yield f"{where}: {key} tightened from {before!r} to {new[key]!r}"
    for name in new.get("required", ()):
        if name not in old.get("required", ()):
            yield f"{where} > {name}: is newly required"
    old_parts = _parts(old)
    new_parts = _parts(new)
    for name, part in old_parts.items():
        if name in new_parts:
            yield from broken(part, new_parts[name], f"{where} > {name}", may_drop_names=may_drop_names)
        elif not may_drop_names:
            yield f"{where} > {name}: was removed"


def _parts(schema):
    parts = schema.get("properties", {}) | {
        f"item {index}": item for index, item in enumerate(schema.get("prefixItems", ()))
    }
    for key in ("items", "additionalProperties"):
        if isinstance(schema.get(key), dict):
            parts[key] = schema[key]
    return parts
