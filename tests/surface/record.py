"""Stores a release's surface: python -m tests.surface.record RELEASE/service [NEW_ROUTE ...]

Run it only on the unpacked source of a release, and never to make a failing test pass.
"""

import json
import os
import subprocess
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.surface import declared
from tests.surface.observed import observe

FOLDER = Path(__file__).with_name("released")


def released(part):
    return json.loads((FOLDER / f"{part}.json").read_text())


def _as_text(value, indent=""):
    """JSON with a line for each thing that fits on one."""
    line = json.dumps(value)
    if len(line) <= 100 or not isinstance(value, dict | list):
        return line
    inner = indent + " "
    if isinstance(value, list):
        return "[\n" + ",\n".join(inner + _as_text(item, inner) for item in value) + f"\n{indent}]"
    rows = (f"{inner}{json.dumps(key)}: {_as_text(item, inner)}" for key, item in value.items())
    return "{\n" + ",\n".join(rows) + f"\n{indent}}}"


def main(service, *new_routes):
    if not (Path(service) / "tremord").is_dir():
        raise SystemExit(f"{service} does not hold the package tremord")
    os.environ["PYTHONPATH"] = str(Path(service).resolve())
    surface = json.loads(subprocess.check_output([sys.executable, declared.__file__]))
    with TemporaryDirectory() as folder:
        surface |= observe(Path(folder), [*released("routes")["properties"], *new_routes])
    for part, description in surface.items():
        (FOLDER / f"{part}.json").write_text(_as_text(description) + "\n")


if __name__ == "__main__":
    main(*sys.argv[1:])
