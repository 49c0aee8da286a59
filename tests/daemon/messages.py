"""Alarm messages made without a detector."""

from datetime import UTC, datetime, timedelta

from tremord.alarms.message import Alarm, Station

EPOCH = datetime(2020, 1, 1, tzinfo=UTC)


def start(number, detector="north"):
    onset = EPOCH + timedelta(minutes=number)
    return Alarm(
        id=f"{detector}-{number}",
        state="start",
        detector=detector,
        time=onset + timedelta(seconds=2),
        onset=onset,
        statistic=20,
        threshold=10,
        stations=(Station(id="XX.A..HHZ", delay_s=0, weight=1),),
    )


def end(number, detector="north"):
    alarm = start(number, detector)
    later = alarm.time + timedelta(seconds=5)
    return alarm.model_copy(update={"state": "end", "time": later, "end": later, "peak": 50.0})


def keys(alarms):
    return [
        (each["id"], each["state"]) if isinstance(each, dict) else (each.id, each.state) for each in alarms
    ]
