"""Seeds for the statistical tests, and the rule that nothing skips in CI."""

import os

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=50)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--seeds", type=int, metavar="N", help="run each test that takes `seed` with the seeds 0 to N - 1"
    )


def pytest_configure(config):
    count = config.getoption("seeds")
    if count is not None and count < 1:
        raise pytest.UsageError("--seeds must be at least 1")


@pytest.fixture
def seed(request):
    """For a test whose claim should hold on any noise: 0, or with `--seeds N` each of 0 to N - 1."""
    return getattr(request, "param", 0)


def pytest_generate_tests(metafunc):
    count = metafunc.config.getoption("seeds")
    if count and "seed" in metafunc.fixturenames and not _lists_its_own_seeds(metafunc.definition):
        metafunc.parametrize("seed", range(count), indirect=True, ids="seed{}".format)


def _lists_its_own_seeds(test):
    for mark in test.iter_markers("parametrize"):
        names = mark.args[0] if mark.args else mark.kwargs["argnames"]
        if "seed" in (names.replace(",", " ").split() if isinstance(names, str) else names):
            return True
    return False


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_runtest_makereport():
    return _failed_if_skipped_in_ci((yield))


@pytest.hookimpl(wrapper=True, tryfirst=True)
def pytest_make_collect_report():
    return _failed_if_skipped_in_ci((yield))


def _failed_if_skipped_in_ci(report):
    # pytest also reports an expected failure as skipped, though that test did run.
    if os.environ.get("CI") == "true" and report.skipped and not hasattr(report, "wasxfail"):
        _, _, reason = report.longrepr
        report.outcome = "failed"
        report.longrepr = f"Nothing may skip with CI=true. {reason}"
    return report
