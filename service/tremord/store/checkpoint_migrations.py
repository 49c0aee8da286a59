"""From each version of a checkpoint to the next."""

import json

from tremord.core.state import State


def from_version_1(state: State) -> State:
    """Version 2 gives all presets one alarm logic, and each scorer's learned state a revision.

    The published detector carries on exactly. What the other presets learned has no revision, so nothing
    shows which settings made it: it is left out, and they learn it again from the feed's backlog.
    """
    pipeline = state["pipeline"]
    if "engine" in pipeline:
        pipeline["lifecycle"]["episode"] = None
        is_published = pipeline["settings"].get("preset") == "paper"
        pipeline["engine"] = _published_engine(state) if is_published else {}
    return state


def _published_engine(state: State) -> State:
    pipeline = state["pipeline"]
    engine = pipeline["engine"]
    open_alarm = json.loads(state["open_alarm"] or "{}")
    drift = engine["noise"][1] if engine["noise"] else 0.0
    step_samples = max(round(pipeline["settings"].get("step_s", 0) * min(pipeline["rates_hz"].values())), 1)
    rule = {
        "cusum": engine["cusum"],
        "strongest_increment": engine["strongest_energy"] - drift * step_samples,
        "stations": engine["strongest_stations"],
        "start_step": 0,
        "start_amplitude": 0.0,
        "threshold": 0.0,
    }
    alarms = {
        "rule": rule,
        "onset_ns": pipeline["lifecycle"]["last_onset_ns"],
        "end_ns": 0,
        "start_threshold": open_alarm.get("threshold", 0.0),
    }
    kept = (
        "conditioner",
        "scanner",
        "started",
        "delivering",
        "warmup_energy",
        "warmed_steps",
        "noise",
        "stations",
    )
    return {name: engine[name] for name in kept} | {"version": 1, "alarms": alarms}
