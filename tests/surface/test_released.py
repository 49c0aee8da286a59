"""What was released keeps working. The files in released/ were taken from version 0.1.0, commit 95d12cd."""

import json

import jsonschema
import pytest

import tremord
from tests.surface.declared import describe
from tests.surface.observed import observe
from tests.surface.promises import broken
from tests.surface.record import released


@pytest.fixture(scope="module")
def observed(tmp_path_factory):
    return observe(tmp_path_factory.mktemp("surface"), released("routes")["properties"])


def assert_none(problems, heading="Users of the release rely on these:"):
    if problems := list(problems):
        pytest.fail("\n".join([heading, *problems]), pytrace=False)


@pytest.mark.parametrize("part", ["commands", "config", "message", "python"])
def test_what_the_release_declared_still_holds(part):
    assert_none(broken(released(part), describe()[part], part))


@pytest.mark.parametrize("part", ["routes", "topics", "metrics", "csv"])
def test_what_the_released_daemon_showed_is_still_there(part, observed):
    assert_none(broken(released(part), observed[part], part))


def test_a_released_message_is_read_without_loss():
    for message in released("examples"):
        assert json.loads(tremord.Alarm.model_validate_json(json.dumps(message)).to_json()) == message


def test_the_released_schema_takes_every_message_that_can_be_sent():
    problems = broken(describe()["message"], released("message"), "message", may_drop_names=True)
    assert_none(problems, "Going from today's schema back to the one that subscribers have:")


def test_published_messages_are_valid_by_the_released_schema(observed):
    assert [message["state"] for message in observed["examples"]] == ["start", "end"]
    for message in observed["examples"]:
        jsonschema.validate(message, released("message"))
