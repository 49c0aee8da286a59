"""Tests and benchmarks share code only through `testbed`, which the product never imports."""

import ast

import pytest

from testbed.needs import ROOT

FORBIDDEN = {
    "service": {"testbed", "tests", "benchmarks"},
    "testbed": {"tests", "benchmarks"},
    "tests": {"benchmarks"},
    "benchmarks": {"tests"},
}


def imported_packages(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name.partition(".")[0] for alias in node.names)
        elif isinstance(node, ast.ImportFrom) and not node.level:
            yield node.module.partition(".")[0]


@pytest.mark.parametrize("folder", FORBIDDEN)
def test_shared_code_is_in_the_testbed(folder):
    paths = sorted((ROOT / folder).rglob("*.py"))
    assert paths
    offences = [
        f"{path.relative_to(ROOT)} imports {package}"
        for path in paths
        for package in imported_packages(path)
        if package in FORBIDDEN[folder]
    ]
    assert not offences
