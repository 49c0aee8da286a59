"""The Python interface: one call for a recording, and an object for data that arrives in pieces."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from pydantic import ValidationError

from tremord.alarms.evidence import Report
from tremord.alarms.message import Alarm
from tremord.analysis.chain import AnalysisChain
from tremord.config.explaining import explain
from tremord.config.models import DetectorConfig, Preset
from tremord.core.errors import UserError
from tremord.pipeline import Pipeline
from tremord.sources.obspy_stream import packets_of
from tremord.stations.inventory import load_inventory

if TYPE_CHECKING:
    from obspy import Stream, Trace


class Detector:
    """Takes data as it arrives, in pieces of any size, and returns what the daemon would publish.

    It reads no clock: a station is given up on once the others' data is `max_wait_s` past it.
    """

    def __init__(self, config: DetectorConfig, *, inventory: str | Path | None = None) -> None:
        self._pipeline = Pipeline(config, None if inventory is None else load_inventory(Path(inventory)))
        self._chain = AnalysisChain(config, self._pipeline.inventory, self._pipeline.inheritance.references)

    def feed(self, data: "Stream | Trace") -> list[Alarm]:
        """Returns the start and end messages that this data decided."""
        self._add(data)
        return self._analysed(self._pipeline.advance())

    def finish(self) -> list[Alarm]:
        """Scans what is left and ends an open alarm. Raises ValueError if it never got to watch."""
        alarms = self._analysed(self._pipeline.finish())
        if reason := self._pipeline.explain_silence():
            raise UserError(f"detector {self._pipeline.config.name}: {reason}")
        return alarms

    def _add(self, data: "Stream | Trace") -> None:
        for packet in packets_of([data] if hasattr(data, "stats") else data):
            self._pipeline.add(packet)

    def _analysed(self, reports: list[Report]) -> list[Alarm]:
        return [self._chain.analyse(report).alarm for report in reports]


def detect(
    stream: "Stream",
    config: DetectorConfig | None = None,
    *,
    inventory: str | Path | None = None,
    name: str | None = None,
    streams: str | Sequence[str] | None = None,
    exclude: str | Sequence[str] | None = None,
    preset: Preset | None = None,
    band_hz: tuple[float, float] | None = None,
    max_delay_s: float | None = None,
    false_alarms_per_day: float | None = None,
    window_s: float | None = None,
    step_s: float | None = None,
    guard: bool | None = None,
    drift: float | None = None,
    threshold: float | None = None,
    min_stations: int | None = None,
    warmup_s: float | None = None,
    families: str | Path | bool | None = None,
) -> list[Alarm]:
    """The alarms in an ObsPy Stream, each as its end message, in order of onset.

    The keywords are those of a `[[detector]]` table, and override `config`. By default every trace is used.
    Raises ValueError for a bad setting, and when the data never let the detector watch.
    """
    given = {
        key: value
        for key, value in locals().items()
        if key in DetectorConfig.model_fields and value is not None
    }
    base = config.model_dump(exclude_unset=True) if config else {"name": "detector", "streams": "*.*.*.*"}
    try:
        detector = Detector(DetectorConfig.model_validate(base | given), inventory=inventory)
    except ValidationError as error:
        raise UserError(explain(error)) from None
    detector._add(stream)
    return [alarm for alarm in detector.finish() if alarm.state == "end"]
