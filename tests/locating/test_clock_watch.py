import pytest

from testbed.networks import pipeline
from tests.outputs.samples import LOCATION, ended
from tremord.alarms.evidence import Report
from tremord.alarms.origin import Outlier
from tremord.analysis.locating.clock_watch import ClockWatch


@pytest.mark.parametrize(
    ("residuals_s", "warnings"),
    [
        ([2], 0),
        ([2, -2, 0.7, 2.1], 0),
        ([2, *[None] * 7, 2, 2], 0),
        ([2, None, 2.1, 1.9, 2, 2], 1),
        ([2, 2, 2, *[None] * 8, -1, -1, -1], 2),
    ],
)
def test_a_clock_is_called_wrong_only_when_several_recent_alarms_agree(caplog, residuals_s, warnings):
    watch = ClockWatch(pipeline().config, None)
    for residual_s in residuals_s:
        outliers = (Outlier(id="XX.S03..HHZ", residual_s=residual_s),) if residual_s else ()
        report = Report(ended(location=LOCATION.model_copy(update={"outliers": outliers})))
        assert watch(report) is report
    assert caplog.text.count("XX.S03.") == caplog.text.count("check its clock") == warnings
