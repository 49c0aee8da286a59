from tests.daemon.messages import end, start
from tremord.alarms.evidence import Report
from tremord.analysis import chain
from tremord.config.models import DetectorConfig


def test_analysers_run_in_order_on_starts_and_ends_and_one_that_fails_is_passed_over(monkeypatch, caplog):
    def changing_statistic(change):
        def analyse(report):
            return Report(report.alarm.model_copy(update={"statistic": change(report.alarm.statistic)}))

        return lambda config, inventory: analyse

    analysers = {
        "adding": changing_statistic(lambda value: value + 1),
        "dividing": changing_statistic(lambda value: value / 0),
        "doubling": changing_statistic(lambda value: value * 2),
    }
    monkeypatch.setattr(chain, "ANALYSERS", analysers)
    analysis = chain.AnalysisChain(DetectorConfig(name="north", streams=["XX.*..HHZ"]), None)
    assert [analysis.analyse(Report(alarm)).alarm.statistic for alarm in (start(1), end(1))] == [42, 42]
    assert caplog.text.count("north: dividing failed for north-1") == 2
