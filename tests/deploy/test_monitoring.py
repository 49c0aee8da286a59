"""A real Prometheus scrapes the demo, as under Compose, and answers the dashboard's queries."""

import json
import re
import subprocess
from urllib.parse import urlencode

import pytest
import yaml

from testbed import needs
from testbed.daemon import get
from testbed.mosquitto import Mosquitto
from testbed.processes import Process, free_port, is_listening, tremord

DEPLOY = needs.ROOT / "deploy"
DASHBOARD = json.loads((DEPLOY / "grafana" / "dashboard.json").read_text())
QUERIES = [target["expr"] for panel in DASHBOARD["panels"] for target in panel["targets"]]


def promtool(*arguments, given=None):
    command = [needs.program("promtool"), *arguments]
    result = subprocess.run(command, input=given, capture_output=True, text=True)
    assert result.returncode == 0, result.stdout + result.stderr


def test_the_prometheus_config_is_valid():
    promtool("check", "config", DEPLOY / "prometheus" / "prometheus.yml")


def test_each_alert_rule_fires_when_it_should_and_only_then():
    cases = DEPLOY / "prometheus" / "rules_test.yml"
    promtool("test", "rules", cases)
    rules = re.findall(r"alert: (\w+)", (DEPLOY / "prometheus" / "rules.yml").read_text())
    assert set(rules) == set(re.findall(r"alertname: (\w+)", cases.read_text()))


@pytest.fixture
def demo(tmp_path):
    """Compose's own command, with this test's addresses."""
    command = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]["tremord"]["command"]
    with Mosquitto(tmp_path) as broker:
        local = {"0.0.0.0:9480": f"127.0.0.1:{free_port()}", "mosquitto:1883": f"127.0.0.1:{broker.port}"}
        assert set(local) <= set(command)
        with tremord(*(local.get(word, word) for word in command)) as process:
            process.wait_for(lambda: "ALARM" in process.output, "an alarm", timeout_s=300)
            yield local["0.0.0.0:9480"]


@pytest.fixture
def prometheus(demo, tmp_path):
    config = yaml.safe_load((DEPLOY / "prometheus" / "prometheus.yml").read_text())
    config["global"]["scrape_interval"] = "1s"
    config["rule_files"] = [str(DEPLOY / "prometheus" / name) for name in config["rule_files"]]
    config["scrape_configs"][0]["static_configs"][0]["targets"] = [demo]
    (tmp_path / "prometheus.yml").write_text(yaml.safe_dump(config))
    port = free_port()
    with Process(
        needs.program("prometheus"),
        f"--config.file={tmp_path / 'prometheus.yml'}",
        f"--storage.tsdb.path={tmp_path / 'series'}",
        f"--web.listen-address=127.0.0.1:{port}",
    ) as process:
        url = f"http://127.0.0.1:{port}"
        process.wait_for(lambda: is_listening(port) and get(f"{url}/-/ready")[0] == 200, "Prometheus")

        def ask(query):
            # What Grafana would fill in.
            for variable, value in ("$detector", ".*"), ("$__rate_interval", "1m"), ("$__range", "15m"):
                query = query.replace(variable, value)
            status, text = get(f"{url}/api/v1/query?{urlencode({'query': query})}")
            assert status == 200, f"{query}: {text}"
            return json.loads(text)["data"]["result"]

        process.wait_for(lambda: ask("count_over_time(tremord_build_info[1m]) >= 3"), "three scrapes")
        yield process, ask


def test_the_demo_gives_data_for_every_dashboard_query(demo, prometheus):
    process, ask = prometheus
    exposition = get(f"http://{demo}/metrics")[1]
    promtool("check", "metrics", given=exposition)

    # A query with a fallback, or an alert that is not firing, would hide a misspelt name.
    used = "\n".join([*QUERIES, (DEPLOY / "prometheus" / "rules.yml").read_text()])
    assert set(re.findall(r"tremord_\w+", used)) <= set(re.findall(r"# TYPE (\w+)", exposition))

    assert len(QUERIES) > 15
    for query in QUERIES:
        process.wait_for(lambda query=query: ask(query), f"data for {query}", timeout_s=30)
    states = ask(DASHBOARD["panels"][0]["targets"][0]["expr"])
    (state,) = (each for each in states if each["metric"]["detector"] == "demo")
    names = DASHBOARD["panels"][0]["fieldConfig"]["defaults"]["mappings"][0]["options"]
    assert names[state["value"][1]]["text"] in ("Watching", "Alarm")
