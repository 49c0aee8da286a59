"""The rules in conftest.py, tried on small suites of their own."""

import os
import subprocess
import sys

import pytest

from testbed.needs import ROOT

SKIPS = {
    "recording": ("def test(): needs.recording('utah_2019_swarm')", "needs the public recordings"),
    "program": ("def test(): needs.program('absent-server')", "needs the program absent-server"),
    "mark": ("@pytest.mark.skipif(True, reason='not here')\ndef test(): pass", "not here"),
    "module": ("pytest.importorskip('absent_package')", "could not import 'absent_package'"),
}
SEEDED = """
def test_fixture(seed): print(f"<{seed}>")

@pytest.mark.parametrize("seed", [7])
def test_own(seed): print(f"<{seed}>")
"""


def run_pytest(folder, modules, *options, ci=""):
    (folder / "conftest.py").write_text((ROOT / "tests" / "conftest.py").read_text())
    for name, source in modules.items():
        (folder / f"test_{name}.py").write_text(f"import pytest\nfrom testbed import needs\n{source}\n")
    environment = os.environ | {
        "CI": ci,
        "PYTHONPATH": str(ROOT),
        "PYTEST_DISABLE_PLUGIN_AUTOLOAD": "1",
        "TREMORD_DATA": str(folder / "absent"),
    }
    command = [sys.executable, "-m", "pytest", "-qra", "--continue-on-collection-errors", *options]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.mark.parametrize(
    ("ci", "exit_code", "total"), [("", 0, "4 skipped"), ("true", 1, "2 failed, 2 errors")]
)
def test_a_skip_says_why_and_fails_only_in_ci(tmp_path, ci, exit_code, total):
    result = run_pytest(tmp_path, {name: source for name, (source, _) in SKIPS.items()}, ci=ci)
    assert result.returncode == exit_code
    assert result.stdout.splitlines()[-1].startswith(f"{total} in ")
    for name, (_, reason) in SKIPS.items():
        assert f"test_{name}.py" in result.stdout
        assert reason in result.stdout


@pytest.mark.parametrize(("options", "seeds"), [([], [0, 7]), (["--seeds", "3"], [0, 1, 2, 7])])
def test_the_seed_is_zero_unless_more_are_asked_for(tmp_path, options, seeds):
    result = run_pytest(tmp_path, {"seeded": SEEDED}, "-s", *options)
    assert result.returncode == 0
    assert [seed for seed in range(10) if f"<{seed}>" in result.stdout] == seeds
