"""Prints a replay: the alarms on stdout, and what was scanned on stderr."""

import sys
from collections.abc import Iterator, Mapping, Sequence
from typing import Protocol

from tremord.alarms.message import Alarm
from tremord.core.errors import UserError
from tremord.core.streams import sensor_of
from tremord.core.times import NS_PER_S, iso, to_datetime
from tremord.outputs import phrases
from tremord.outputs.exports import export
from tremord.replay.coverage import Coverage
from tremord.replay.outcome import Outcome
from tremord.replay.progress import write_around_bar
from tremord.sources.span import Span


class Run(Protocol):
    """Both mappings are by detector."""

    @property
    def spans(self) -> Mapping[str, Sequence[Span]]: ...

    @property
    def outcomes(self) -> Mapping[str, Outcome]: ...

    def alarms(self) -> Iterator[Alarm]: ...


def print_run(run: Run, output_format: str) -> None:
    """UserError if no detector got to watch, since "no alarms" would then mean nothing."""
    # JSON is what the daemon would publish. The other formats have one entry for each alarm.
    alarms = (alarm for alarm in run.alarms() if output_format == "json" or alarm.state == "end")
    for text in export(alarms, output_format, run.spans):
        write_around_bar(text)
    lines = [_summary(name, run.spans[name], outcome) for name, outcome in run.outcomes.items()]
    if all(outcome.silence for outcome in run.outcomes.values()):
        raise UserError("\n".join(lines))
    print(*lines, sep="\n", file=sys.stderr)


def _summary(name: str, spans: Sequence[Span], outcome: Outcome) -> str:
    if outcome.silence:
        return f"detector {name} never got to watch: {outcome.silence}"
    text = f"{name}: {phrases.counted(outcome.alarms, 'alarm')}. Watched {phrases.span(outcome.watched_s)}"
    # A data centre's spans are only sampled, and can miss a detector's streams.
    text += f" of the {_recorded(spans)}." if spans else "."
    if outcome.faults:
        counts = (f"{kind.replace('_', ' ')} ({count})" for kind, count in sorted(outcome.faults.items()))
        text += f" Faults in the data: {', '.join(counts)}."
    return text


def _recorded(spans: Sequence[Span]) -> str:
    coverage = Coverage(spans)
    streams = {span.stream for span in spans}
    first, last = (iso(to_datetime(time_ns))[:19] for time_ns in (coverage.start_ns, coverage.end_ns))
    return (
        f"{phrases.span(coverage.total_ns / NS_PER_S)} recorded from {first} to {last}, "
        f"on {len(streams)} channels of {len(set(map(sensor_of, streams)))} sensors"
    )
