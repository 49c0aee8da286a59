"""Each stage, the presets that have it, and the change to a recipe that takes it out."""

from dataclasses import replace

from tremord.detection.recipe import WHOLE

ENERGY, ALL = ("earthquake", "tremor"), ("earthquake", "tremor", "array")


def _each_lane(**changes):
    return lambda recipe: {"lanes": tuple(replace(lane, **changes) for lane in recipe.lanes)}


def _only(keeps):
    return lambda recipe: {"lanes": tuple(filter(keeps, recipe.lanes))}


def _plain_sum(recipe):
    lanes = tuple(replace(lane, delay=0.0) for lane in recipe.lanes if not lane.unanimous)
    return {"lanes": lanes, "floor_nats": 0.0, "shrinkage": 0.0}


ABLATIONS = {
    "whitening": (ALL, lambda _: {"whitens": False}),
    "band groups": (ALL, _only(lambda lane: lane.band == WHOLE)),
    "delays": (ALL, _each_lane(delay=0.0)),
    "estimated weights": (ALL, lambda _: {"shrinkage": 1.0, "floor_nats": 0.0}),
    "unanimous lanes": (ENERGY, _only(lambda lane: not lane.unanimous)),
    "delays and weights: a plain sum": (ENERGY, _plain_sum),
    "learned surprise": (("earthquake",), lambda _: {"learns_surprise": False}),
    "coda rule": (("earthquake",), _each_lane(coda=0.0)),
    "gust weighting": (("array",), lambda _: {"discounts_gusts": False}),
    "gain control": (("array",), lambda _: {"level_steps": 100}),
}
