"""What the latest event explains at each site: its arrival, its later phases and its coda.

Each site has a ceiling on its energy, and only what rises above the ceiling is evidence of another event.
Energies are in multiples of the noise.

    until the event reaches the site    70 times the event's loudest site
    from its arrival to its S wave      70 times the site's own peak, as that stood a moment before
    afterwards                          a tenth of that peak, falling as the cube of the time
"""

import numpy as np
from numpy.typing import NDArray

from tremord.core.compiled import kernel
from tremord.core.state import Stateful
from tremord.detection.history import grown
from tremord.detection.quantiles import second_largest

# Tuned on the recordings of Utah, Rutford 2009, St Helens and Mesetas.
_TAKEOVER = 70.0
"""An S wave is seldom this much more energetic than its P wave."""
_LAG_STEPS = 8
"""An event is given this long to show its size."""
_PEAK_LAG_STEPS = 14
"""The ceiling follows a site's peak this late, so that a larger event's P wave does not excuse its S wave."""
_FIRST_STEPS = 7
"""But it always holds the peak of these first steps after the site's arrival."""
_BEFORE_STEPS = 8
CONTEXT_STEPS = _PEAK_LAG_STEPS + 1
_PICK_RISE = 3.5
_FAINT_PEAK = 6.0
_LATEST_ARRIVAL = 1.9
"""Times `max_delay_s`, which is for P waves. A far site may see only the S wave."""
_S_LAG_PER_DELAY = 0.9
_S_LAG_PER_THIRD_DELAY = 1.5
_S_LAG_PER_MAX_DELAY = 0.4
_MOST_S_LAG_WINDOWS = 2
"""Of `window_s`, for the part that `max_delay_s` alone suggests."""
_STILL_STRONG = 0.25
"""Of the peak. The phases go on for as long as the energy stays above this."""
_CODA_CEILING = 0.1
_CODA_LENGTHS = 4
"""After this many times the phases' length, the noise level has followed the coda."""
_AUDIBLE = 3.0
_AUDIBLE_PART = 1 / 30
"""Of the peak. An alarm's `end` is when fewer than two sites are above both."""
NOT_YET = -1

_SITE = np.dtype(
    [
        ("pick", "i8"),
        ("phases_end", "i8"),
        ("peak", "f8"),
        ("lagged_peak", "f8"),
        # Of earlier events: the ceiling is coda_scale / (step − coda_origin)³ until coda_end.
        ("coda_scale", "f8"),
        ("coda_origin", "i8"),
        ("coda_end", "i8"),
    ]
)
_EVENT = np.dtype(
    [("onset", "i8"), ("start", "i8"), ("s_lag", "i8"), ("deadline", "i8"), ("loud", "i8"), ("busy", "i8")]
)
"""All in steps: `start` is the alarm's, `loud` the last that was, and `busy` the last with phases to come."""


class WaveTrain(Stateful):
    stored = {"sites": "sites", "event": "_event"}

    def __init__(self, delay_steps: int, window_steps: int) -> None:
        self._delay_steps = delay_steps
        self._window_steps = window_steps
        self.sites = np.zeros(0, _SITE)
        self._event = np.zeros(1, _EVENT)

    @property
    def onset_step(self) -> int:
        return int(self._event[0]["onset"])

    @property
    def start_step(self) -> int:
        return int(self._event[0]["start"])

    @property
    def loud_step(self) -> int:
        return int(self._event[0]["loud"])

    @property
    def busy_step(self) -> int:
        return int(self._event[0]["busy"])

    @property
    def size(self) -> float:
        """The peak at the second loudest site."""
        return float(second_largest(self.sites["peak"]))

    @property
    def over_step(self) -> int:
        """From this step on it explains nothing, unless it is still being followed."""
        picked = self.sites[self.sites["pick"] != NOT_YET]
        codas_end = picked["pick"] + _CODA_LENGTHS * (picked["phases_end"] - picked["pick"])
        return int(
            max(self._event[0]["deadline"], codas_end.max(initial=0), self.sites["coda_end"].max(initial=0))
        )

    def begin(
        self, onset_step: int, start_step: int, arrivals: NDArray[np.int64], loud_step: int, *, is_faint: bool
    ) -> None:
        """A new event. `arrivals[site]` are steps, or NOT_YET. Follow it from `onset_step` on.

        It counts as loud until `loud_step` at least. One that `is_faint` was found by its family alone.
        It will not show at the other sites, and to await it there would hide the next event for as long.
        """
        self.sites = grown(self.sites, len(arrivals))
        _keep_codas(self.sites, start_step + self._window_steps)
        delays = np.sort(arrivals[arrivals != NOT_YET]) - onset_step
        s_lag = max(
            self._window_steps,
            _S_LAG_PER_THIRD_DELAY * delays[:3].max(initial=0),
            min(_S_LAG_PER_MAX_DELAY * self._delay_steps, _MOST_S_LAG_WINDOWS * self._window_steps),
        )
        reach_steps = 0 if is_faint else self._delay_steps
        deadline = max(onset_step + _LATEST_ARRIVAL * reach_steps + s_lag, self._event[0]["deadline"])
        self._event[0] = (onset_step, start_step, s_lag, deadline, loud_step, onset_step + self._delay_steps)
        self.sites["pick"] = arrivals
        self.sites["phases_end"] = arrivals + s_lag + _S_LAG_PER_DELAY * (arrivals - onset_step)
        self.sites["peak"] = 0
        self.sites["lagged_peak"] = 0

    def follow(self, energy: NDArray[np.float32], first_step: int, hold_steps: int) -> NDArray[np.float32]:
        """Energy over ceiling, as [site, step]. `energy` begins CONTEXT_STEPS before `first_step`.

        With `hold_steps` of zero or more, it stops early at the step at which `has_ended`.
        """
        if len(energy) > len(self.sites):
            known = len(self.sites)
            self.sites = grown(self.sites, len(energy))
            self.sites["pick"][known:] = NOT_YET
        return _follow(np.ascontiguousarray(energy), first_step, self.sites, self._event, hold_steps)

    def has_ended(self, step: int, hold_steps: int) -> bool:
        return _has_ended(self._event[0], step, hold_steps)


@kernel
def _has_ended(event: np.void, step: int, hold_steps: int) -> bool:
    """Every site has had its time, and the network has been quiet for a while."""
    return bool(step > event["busy"] and step > event["loud"] + hold_steps)


@kernel
def _coda_ceilings(site: np.void, step: int) -> tuple[float, float]:
    """Those of the latest event, if its phases are over, and of the earlier ones."""
    latest = 0.0
    length = site["phases_end"] - site["pick"]
    if site["pick"] != NOT_YET and site["pick"] < step < site["pick"] + _CODA_LENGTHS * length:
        latest = _CODA_CEILING * site["peak"] * (length / (step - site["pick"])) ** 3
    earlier = site["coda_scale"] / float(step - site["coda_origin"]) ** 3 if step < site["coda_end"] else 0.0
    return latest, earlier


@kernel
def _keep_codas(sites: NDArray[np.void], step: int) -> None:
    """Of the latest event's coda and the earlier one, each site keeps that which is louder at `step`."""
    for site in sites:
        latest, earlier = _coda_ceilings(site, step)
        if latest > earlier:
            length = site["phases_end"] - site["pick"]
            site["coda_scale"] = _CODA_CEILING * site["peak"] * float(length) ** 3
            site["coda_origin"] = site["pick"]
            site["coda_end"] = site["pick"] + _CODA_LENGTHS * length


@kernel
def _follow(
    energy: NDArray[np.float32],
    first_step: int,
    sites: NDArray[np.void],
    events: NDArray[np.void],
    hold_steps: int,
) -> NDArray[np.float32]:
    event = events[0]
    steps = energy.shape[1] - CONTEXT_STEPS
    headroom = np.empty((len(sites), steps), np.float32)
    for index in range(steps):
        step = first_step + index
        loudest = 0.0
        for site in sites:
            loudest = max(loudest, site["lagged_peak"])
        audible_sites = 0
        for row, site in enumerate(sites):
            recent = energy[row, index : index + CONTEXT_STEPS + 1]
            now = (recent[-1] + recent[-2]) / 2
            ceiling = _ceiling(site, event, step, recent, loudest)
            headroom[row, index] = now / ceiling if ceiling > 0 else np.inf
            if site["pick"] != NOT_YET and site["pick"] <= step:
                audible_sites += now >= max(_AUDIBLE, _AUDIBLE_PART * site["peak"])
        if audible_sites >= 2 and step <= max(event["busy"], event["loud"] + _LAG_STEPS):
            event["loud"] = step
        if hold_steps >= 0 and _has_ended(event, step, hold_steps):
            return headroom[:, : index + 1].copy()
    return headroom


@kernel
def _ceiling(site: np.void, event: np.void, step: int, recent: NDArray[np.float32], loudest: float) -> float:
    """Picks the site's arrival and follows its peak. `recent` is its energy up to `step`."""
    now = (recent[-1] + recent[-2]) / 2
    is_settled = step >= event["start"] + _LAG_STEPS
    # A faint, late pick may have been noise, with the arrival still to come.
    is_doubtful = site["pick"] > event["start"] and site["peak"] < _FAINT_PEAK and step >= site["phases_end"]
    if (site["pick"] == NOT_YET or is_doubtful) and step < event["deadline"]:
        ceiling = _TAKEOVER * max(loudest, _AUDIBLE) if is_settled else np.inf
        if now > ceiling or now < _PICK_RISE * max(recent[-3 - _BEFORE_STEPS : -3].mean(), 1.0):
            return ceiling
        site["pick"] = step
        site["phases_end"] = step + event["s_lag"] + int(_S_LAG_PER_DELAY * (step - event["onset"]))
    if site["pick"] == NOT_YET or step > site["phases_end"]:
        return max(_coda_ceilings(site, step))
    if step < site["pick"]:
        return np.inf
    was_noise = 0 < site["peak"] < _PICK_RISE <= now
    was_earlier_event = now >= _TAKEOVER * site["peak"] > 0 and step < site["pick"] + _LAG_STEPS
    if (was_noise or was_earlier_event) and step > site["pick"] + 2:
        # This is the arrival, and not what was taken for it.
        site["phases_end"] += step - site["pick"]
        site["pick"] = step
    site["peak"] = max(site["peak"], now)
    if step == site["phases_end"] and now >= max(_STILL_STRONG * site["peak"], _AUDIBLE):
        site["phases_end"] += 1
    if site["peak"] >= _FAINT_PEAK or site["pick"] <= event["start"]:
        event["busy"] = max(event["busy"], step)
    if step < site["pick"] + _FIRST_STEPS:
        site["lagged_peak"] = site["peak"]
    if step >= site["pick"] + _LAG_STEPS:
        lagged = (recent[-1 - _PEAK_LAG_STEPS] + recent[-2 - _PEAK_LAG_STEPS]) / 2
        site["lagged_peak"] = max(site["lagged_peak"], lagged)
        return _TAKEOVER * max(site["lagged_peak"], _AUDIBLE)
    return _TAKEOVER * max(loudest, _AUDIBLE) if is_settled else np.inf
