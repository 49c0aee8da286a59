"""From conditioned samples to (û·x)², using whichever sensors have data at each step."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from tremord.core.errors import UserError
from tremord.core.limits import MAX_DELAY_SAMPLES
from tremord.core.state import Stateful
from tremord.core.streams import sensor_of, station_of
from tremord.detection.engine import Contribution, Plan
from tremord.detection.paper.algebra import Indices
from tremord.detection.paper.alignment import Aligner, Projection, Settings
from tremord.detection.paper.look_ahead import LookAhead
from tremord.detection.simd import Floats

MAX_APPEND = 2048


class Stretch(NamedTuple):
    """Steps that have the same sensors."""

    first_step: int
    steps: int
    streams: Sequence[str]
    shifts: Indices
    projection: Projection | None
    """None if the sensors are too few."""

    def contributions(self, index: int, rate_hz: float) -> tuple[Contribution, ...]:
        if self.projection is None:
            return ()
        delays = self.projection.delays[index] + self.shifts
        delays_s = (delays - delays.min()) / rate_hz
        return tuple(
            map(Contribution, self.streams, delays_s.tolist(), self.projection.weights[index].tolist())
        )


def settings_of(plan: Plan) -> Settings:
    """Known delays are taken out as the samples are read, which leaves none to search for."""
    config = plan.config
    max_delay = plan.max_delay if config.known_delays_s is None else 0
    settings = Settings(
        plan.window, max_delay, max_delay if plan.guard else 0, plan.step, loudest_is_reference=plan.guard
    )
    if config.delay_tolerance_s is not None:
        settings = settings._replace(tolerance=round(config.delay_tolerance_s * plan.rate_hz, 6))
    if config.max_iterations is not None:
        settings = settings._replace(max_iterations=config.max_iterations)
    return settings


class Projector(Stateful):
    stored = {
        "streams": "streams",
        "ring": "_ring",
        "next_step": "next_step",
        "in_use": "_in_use",
        "in_use_since": "_in_use_since",
    }

    def __init__(self, plan: Plan) -> None:
        self._settings = settings = settings_of(plan)
        self._min_stations = plan.min_stations
        self._known_delays: Mapping[str, int] = {
            name.strip().upper().replace(".--", "."): round(delay_s * plan.rate_hz)
            for name, delay_s in (plan.config.known_delays_s or {}).items()
        }
        self._earliest = min([0, *self._known_delays.values()])
        spread = max([0, *self._known_delays.values()]) - self._earliest
        if spread > MAX_DELAY_SAMPLES:
            raise UserError(
                f"detector {plan.config.name}: known_delays_s spans {spread / plan.rate_hz:g} s; the limit "
                f"at this rate is {MAX_DELAY_SAMPLES / plan.rate_hz:g}. Give each delay in seconds"
            )
        self.ahead = settings.ahead + spread
        """How many samples a step waits for, counted from the first that it scores."""
        self.streams: list[str] = []
        self._ring = LookAhead(settings.refresh + settings.step + settings.behind + self.ahead + MAX_APPEND)
        self.next_step = 0
        self._in_use: list[str] = []
        self._in_use_since = 0
        self._aligner: Aligner | None = None

    @property
    def end(self) -> int:
        return self._ring.end

    def add_channels(self, streams: Sequence[str]) -> None:
        self.streams += streams
        self._ring.grow(len(self.streams))

    def restart(self, sample: int) -> None:
        self._ring.restart(sample)
        self.next_step = sample // self._settings.step

    def is_enough(self, streams: Sequence[str]) -> bool:
        return len(set(map(sensor_of, streams))) >= self._min_stations

    def unmatched_delays(self) -> list[str]:
        return sorted(set(self._known_delays) - {name for stream in self.streams for name in _names(stream)})

    def scan(self, samples: Floats) -> Iterator[Stretch]:
        """Takes up to MAX_APPEND samples, and scores every step whose look-ahead they complete."""
        self._ring.append(samples)
        step, behind = self._settings.step, self._settings.behind
        steps = (self.end - self.ahead) // step + 1 - self.next_step
        if steps <= 0:
            return
        # In the order of their names, so that no sum depends on which channel came first.
        rows = np.array(sorted(range(len(self.streams)), key=self.streams.__getitem__), np.int64)
        shifts = np.array([self._shift(self.streams[row]) for row in rows], np.int64)
        reach = behind + self._settings.ahead
        held = self._ring.read(rows, shifts + self.next_step * step - behind, (steps - 1) * step + reach)
        missing = np.zeros((len(rows), held.shape[1] + 1), np.int32)
        np.cumsum(np.isnan(held), axis=1, out=missing[:, 1:])
        usable = missing[:, reach::step] == missing[:, : steps * step : step]
        changes = np.flatnonzero((usable[:, 1:] != usable[:, :-1]).any(axis=0)) + 1
        for first, stop in pairwise([0, *changes.tolist(), steps]):
            yield self._score(rows[usable[:, first]], shifts[usable[:, first]], stop - first)

    def _shift(self, stream: str) -> int:
        known = (self._known_delays[name] for name in _names(stream) if name in self._known_delays)
        return next(known, 0) - self._earliest

    def _score(self, rows: Indices, shifts: Indices, steps: int) -> Stretch:
        settings, first_step = self._settings, self.next_step
        self.next_step += steps
        streams = [self.streams[row] for row in rows]
        if streams != self._in_use:
            self._in_use, self._in_use_since, self._aligner = streams, first_step, None
        if not self.is_enough(streams):
            return Stretch(first_step, steps, streams, shifts, None)

        elapsed = (first_step - self._in_use_since) * settings.step % settings.refresh
        repeated = 0
        if self._aligner is None:
            # The sliding sums are not saved. Going over the steps since their refresh gives them bit for bit.
            self._aligner = Aligner(len(rows), settings)
            repeated, elapsed = elapsed // settings.step, 0
        start = (first_step - repeated - bool(elapsed)) * settings.step - settings.behind
        stop = (self.next_step - 1) * settings.step + settings.ahead
        projection = self._aligner.run(self._ring.read(rows, shifts + start, stop - start), elapsed=elapsed)
        return Stretch(
            first_step, steps, streams, shifts, Projection._make(part[repeated:] for part in projection)
        )


def _names(stream: str) -> tuple[str, ...]:
    """What a known delay may be listed under, the most specific first."""
    return stream, sensor_of(stream), station_of(stream)
