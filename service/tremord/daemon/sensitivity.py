"""What a detector has to work with now: which stations it has lost, and how weak a signal it could find."""

from collections.abc import Callable
from dataclasses import replace

from tremord.alarms.size import Amplitude, significant
from tremord.config.models import DetectorConfig
from tremord.core.status import DetectorStatus
from tremord.core.streams import is_vertical
from tremord.core.times import NS_PER_S
from tremord.detection.plan import site_of
from tremord.outputs.notices.health import silent_sites

MISSING_AFTER_NS = 20 * NS_PER_S
"""Of data time. A late record or a short gap is no loss."""
PEAK_OVER_NOISE = {"earthquake": 20.0, "tremor": 9.4, "array": 1.6}
"""By preset: the peak amplitude that is found nine times in ten, over the RMS noise of the second quietest
station. Each is the median over four or five records of real noise with signals added, from
`benchmarks.sensitivity.could_find`. The published detector has no stated false-alarm rate, and so no factor.
"""


class SensitivityWatch:
    """Of one detector."""

    def __init__(self, config: DetectorConfig, noise_of: Callable[[str], Amplitude | None]) -> None:
        """`noise_of` gives a stream's present RMS in the band."""
        self._config = config
        self._site_of = site_of(config)
        self._noise_of = noise_of
        self._silent_since_ns: dict[str, int] = {}
        self._missing: tuple[str, ...] = ()

    def assess(self, status: DetectorStatus) -> DetectorStatus:
        """A detector that is blind or warming up uses no station, which neither begins nor ends a loss."""
        if status.mode not in ("watching", "alarm") or status.time_ns is None:
            return replace(status, missing_stations=self._missing)
        now_ns = status.time_ns
        silent, _ = silent_sites(status, self._config)
        # A backlog is scanned in long strides, and a station may have stopped well before this one ended.
        by_age = sorted(status.channels, key=lambda channel: channel.newest_ns)
        last_ns = {self._site_of(channel.stream): min(channel.newest_ns, now_ns) for channel in by_age}
        self._silent_since_ns = {site: self._silent_since_ns.get(site, last_ns[site]) for site in silent}
        self._missing = tuple(
            site for site in silent if now_ns - self._silent_since_ns[site] >= MISSING_AFTER_NS
        )
        return replace(status, missing_stations=self._missing, detectable=self._detectable(status))

    def _detectable(self, status: DetectorStatus) -> tuple[float, str] | None:
        """One station alone raises no alarm, so it is the second quietest that has to see a signal."""
        factor = PEAK_OVER_NOISE.get(self._config.preset)
        by_site: dict[str, Amplitude] = {}
        # Verticals come last and so stand for their sites, as they do in an alarm's amplitude.
        for channel in sorted(status.channels, key=lambda channel: is_vertical(channel.stream)):
            if channel.in_use and (noise := self._noise_of(channel.stream)) and noise.value > 0:
                by_site[self._site_of(channel.stream)] = noise
        for unit in ("m/s", "Pa", "counts"):
            levels = sorted(noise.value for noise in by_site.values() if noise.unit == unit)
            if factor and len(levels) >= 2:
                return significant(factor * levels[1], 2), unit
        return None
