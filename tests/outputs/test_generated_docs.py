import json
import re

import pytest
from jsonschema import Draft202012Validator

from testbed.needs import ROOT
from tests.outputs.generate_docs import COMMAND, pages
from tests.outputs.samples import DIRECTION, LOCATION, ended, started
from tremord.config.loading import load_config


@pytest.fixture(scope="module")
def validator():
    schema = json.loads((ROOT / "docs" / "alarm.schema.json").read_text())
    Draft202012Validator.check_schema(schema)
    return Draft202012Validator(schema)


def example(page, language):
    return re.search(f"```{language}\n(.*?)```", (ROOT / "docs" / page).read_text("utf-8"), re.DOTALL)[1]


def test_the_generated_pages_are_current():
    for path, text in pages().items():
        assert path.read_text("utf-8") == text, f"{path.name} is out of date; run: {COMMAND}"


def test_the_reference_opens_with_a_config_that_loads(tmp_path):
    (tmp_path / "tremord.toml").write_text(example("configuration.md", "toml"))
    (tmp_path / "stations.xml").touch()
    assert load_config(tmp_path / "tremord.toml").detector[0].name == "utah"


def test_the_schema_accepts_every_kind_of_message(validator):
    alarms = [started(), ended(location=LOCATION, marks=("outside_region",)), ended(direction=DIRECTION)]
    for text in [*(alarm.to_json() for alarm in alarms), example("alarms.md", "json")]:
        assert list(validator.iter_errors(json.loads(text))) == []


@pytest.mark.parametrize("key", ["schema", "id", "onset", "end", "peak"])
def test_the_schema_refuses_an_end_message_that_lacks_a_field(validator, key):
    message = json.loads(ended().to_json())
    del message[key]
    assert not validator.is_valid(message)
