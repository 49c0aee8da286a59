"""Decides, on a live feed, how far to scan now and which channels to wait for."""

import math
from bisect import bisect_right
from collections.abc import Collection
from operator import itemgetter

from tremord.core.times import NS_PER_S
from tremord.timeline.channel import Channel

_CLOCK_S = itemgetter(0)
_STALL_S = 2.0
_GAIN_S = 0.5
"""A channel is catching up while its latency keeps falling by this much."""


class WaitPolicy:
    """A channel is waited for until the network has been a record ahead of it for `max_wait_s`.

    That must hold both on the caller's clock and in data time, so that a cut feed loses nothing.
    One that has been given up on costs no further time, and is waited for again once it is punctual.
    """

    def __init__(self, max_wait_s: float) -> None:
        self._max_wait_s = max_wait_s
        self._marks: list[tuple[float, int]] = []
        """When the network reached each time."""
        self._best_latency_s: dict[str, float] = {}
        self._gained_s: dict[str, float] = {}
        self.awaited_stream: str | None = None
        """The one that set the last horizon."""

    def heard(self, stream: str, end_ns: int, now_s: float) -> None:
        latency_s = now_s - end_ns / NS_PER_S
        best_s = self._best_latency_s.get(stream, math.inf)
        if latency_s < best_s - _GAIN_S:
            self._best_latency_s[stream], self._gained_s[stream] = latency_s, now_s
        elif latency_s > best_s + self._max_wait_s + _GAIN_S:
            self._best_latency_s[stream] = latency_s

    def horizon_ns(
        self, channels: Collection[Channel], period_ns: int, scanned_ns: int, network_ns: int, now_s: float
    ) -> int:
        """The time up to which the grid can be filled."""
        if not self._marks or network_ns > self._marks[-1][1]:
            if not self._marks or now_s - self._marks[-1][0] > self._max_wait_s + _STALL_S:
                # The whole feed was down, which is no channel's fault: each gets its full time again.
                self._marks = [(-math.inf, scanned_ns)]
            self._marks.append((now_s, network_ns))
        del self._marks[: bisect_right(self._marks, now_s - self._max_wait_s, key=_CLOCK_S) - 1]
        passed_ns = min(self._marks[0][1], network_ns - round(self._max_wait_s * NS_PER_S))
        if any(self._is_catching_up(channel, scanned_ns, network_ns, now_s) for channel in channels):
            # A server may send a backlog one station after another, so the silent ones are waited for too.
            passed_ns = min(passed_ns, scanned_ns)
        horizon_ns, self.awaited_stream = network_ns, None
        for channel in channels:
            inbox, overdue_ns = channel.inbox, passed_ns - round(channel.record_s * NS_PER_S)
            if inbox.complete_ns < overdue_ns:
                inbox.skip_holes(begun_before_ns=overdue_ns, ended_by_ns=network_ns)
            if inbox.complete_ns >= overdue_ns:
                limit_ns = inbox.complete_ns - channel.reach_ns(period_ns)
                if limit_ns <= horizon_ns:
                    horizon_ns, self.awaited_stream = limit_ns, channel.stream
        return horizon_ns

    def _is_catching_up(self, channel: Channel, scanned_ns: int, network_ns: int, now_s: float) -> bool:
        allowed_s = channel.record_s + self._max_wait_s
        return (
            scanned_ns <= channel.inbox.complete_ns < network_ns - allowed_s * NS_PER_S
            and now_s - self._gained_s.get(channel.stream, -math.inf) <= allowed_s
        )
