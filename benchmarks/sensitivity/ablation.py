"""Each stage, the presets that have it, and the change to a preset's scorers that takes it out."""

from dataclasses import replace

from tremord.detection.recipe import WHOLE


def _first(**changes):
    return lambda recipes: [replace(recipes[0], **changes), *recipes[1:]]


def _lanes(change):
    return lambda recipes: _first(lanes=tuple(change(recipes[0].lanes)))(recipes)


def _only(keeps):
    return _lanes(lambda lanes: filter(keeps, lanes))


def _without(*kinds):
    return lambda recipes: [recipe for recipe in recipes if recipe.kind not in kinds]


ABLATIONS = {
    "families": (("earthquake",), _without("templates", "signatures")),
    "whitening": (("earthquake", "array"), _first(whitens=False)),
    "band groups": (("earthquake", "tremor", "array"), _only(lambda lane: lane.band == WHOLE)),
    "delays": (("earthquake", "array"), _lanes(lambda lanes: (replace(lane, delay=0.0) for lane in lanes))),
    "estimated weights": (("earthquake", "array"), _first(shrinkage=1.0, floor_nats=0.0)),
    "learned surprise": (("earthquake",), _first(learns_surprise=False)),
    "coda rule": (("earthquake",), _first(coda=0.0)),
    "the shortest lanes": (("tremor",), _only(lambda lane: lane.baseline != "minutes")),
    "widespread lanes": (("earthquake", "tremor"), _only(lambda lane: not lane.widespread)),
    "cross-spectra": (("tremor",), _without("cross_spectra")),
    "gust weighting": (("array",), _first(discounts_gusts=False)),
    "gain control": (("array",), _first(level_steps=100)),
}
