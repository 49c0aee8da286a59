"""What some tests need beyond the package. Without it they skip and say why, or fail if CI=true."""

import importlib.util
import os
import shutil
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[1]
DATA = Path(os.environ.get("TREMORD_DATA", ROOT.parent / "shared" / "data"))

# Makes pytest name the caller in its list of skips, and not this file.
__tracebackhide__ = True


def missing(what):
    pytest.skip(f"needs {what}")


def recording(name):
    """The folder of one public recording."""
    if not (DATA / name).is_dir():
        missing("the public recordings (set TREMORD_DATA)")
    return DATA / name


def program(name):
    search = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", ""), "/usr/sbin"])
    return shutil.which(name, path=search) or missing(f"the program {name}")


def module(name):
    if importlib.util.find_spec(name) is None:
        missing(f"the Python package {name}")
