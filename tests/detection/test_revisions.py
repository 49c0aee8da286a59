"""A learned state is taken up only by the settings that made it."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from testbed.networks import noise, replayed
from tremord.config.models import DetectorConfig
from tremord.core.state import Stateful, UnfitStateError
from tremord.detection.assembly import make_engine
from tremord.detection.presets import ENERGY, SIGNATURES, TEMPLATES
from tremord.pipeline import Pipeline

CONFIG = DetectorConfig(name="test", streams="*.*.*.*")


@pytest.mark.parametrize("change", [{"lanes": ENERGY.lanes[::-1]}, {"memory_steps": 512}, {"version": 99}])
def test_a_retuned_scorer_refuses_the_old_state(change):
    old = Pipeline(CONFIG)
    replayed(noise(150), old)
    assert Pipeline(CONFIG).restore(old.snapshot())
    scorers = [replace(ENERGY, **change), TEMPLATES, SIGNATURES]
    retuned = Pipeline(CONFIG, engine_for=partial(make_engine, scorers=scorers))
    with pytest.raises(UnfitStateError, match="retuned"):
        retuned.restore(old.snapshot())


class Levels(Stateful):
    stored = {"levels": "values"}

    def __init__(self):
        self.values = np.zeros((0, 4))


@pytest.mark.parametrize(
    "state", [{}, {"levels": np.zeros((2, 5))}, {"levels": np.zeros(4)}, {"levels": np.zeros((2, 4), int)}]
)
def test_a_missing_or_misshapen_array_is_refused_by_name(state):
    with pytest.raises(UnfitStateError, match="levels"):
        Levels().restore(state)


def test_an_axis_that_grows_with_the_data_may_have_any_length():
    levels = Levels()
    levels.restore({"levels": np.ones((7, 4))})
    assert levels.values.shape == (7, 4)
