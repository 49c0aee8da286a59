"""Words a detector's transitions as messages."""

from tremord.alarms.message import Alarm, Station
from tremord.alarms.size import significant
from tremord.core.state import Stateful
from tremord.core.times import iso, to_datetime
from tremord.detection.engine import Transition

_NS_PER_MS = 1_000_000


class MessageWriter(Stateful):
    stored = {"last_onset_ns": "_onset_ns", "episode": "_episode"}

    def __init__(self, detector: str, reach_ns: int) -> None:
        """`reach_ns` is how far the timeline reads past the samples that it hands on."""
        self._detector = detector
        self._reach_ns = reach_ns
        self._onset_ns = -1
        self._episode: str | None = None

    def write(self, transition: Transition) -> Alarm:
        if transition.state == "start":
            # Ids count milliseconds, and two alarms must never share one.
            self._onset_ns = max(_on_ms(transition.onset_ns), self._onset_ns + _NS_PER_MS)
            if not transition.is_handover:
                self._episode = None
        onset_ns = self._onset_ns
        alarm_id = alarm_id_of(self._detector, onset_ns)
        if transition.is_handover:
            self._episode = self._episode or alarm_id
        rate_per_day = transition.noise_rate_per_day
        return Alarm(
            id=alarm_id,
            state=transition.state,
            detector=self._detector,
            time=to_datetime(max(_on_ms(transition.time_ns + self._reach_ns), onset_ns)),
            onset=to_datetime(onset_ns),
            statistic=significant(transition.statistic, 5),
            threshold=significant(transition.threshold, 5),
            noise_rate_per_day=significant(rate_per_day, 2),
            stations=tuple(
                Station(id=station.stream, delay_s=round(station.delay_s, 4), weight=round(station.weight, 3))
                for station in sorted(transition.stations, key=lambda station: station.stream)
            ),
            episode=self._episode,
            family=transition.family,
            end=None if transition.end_ns is None else to_datetime(max(_on_ms(transition.end_ns), onset_ns)),
            peak=None if transition.peak is None else significant(transition.peak, 5),
        )


def alarm_id_of(detector: str, onset_ns: int) -> str:
    return f"{detector}-{iso(to_datetime(onset_ns)).replace('-', '').replace(':', '')}"


def _on_ms(time_ns: int) -> int:
    return time_ns // _NS_PER_MS * _NS_PER_MS
