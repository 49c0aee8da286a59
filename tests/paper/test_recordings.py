"""The preset on real recordings, through the whole pipeline."""

import csv
from datetime import datetime

import obspy

from testbed import needs
from tremord.config.loading import load_config
from tremord.config.models import DetectorConfig
from tremord.detection.plan import make_plan
from tremord.pipeline import Pipeline
from tremord.sources.obspy_stream import packets_of


def alarms_in(recording, files="*", **keys):
    """(onset, time of the start message, end), in seconds from the first sample; and that sample's time."""
    stream = obspy.read(needs.recording(recording) / "waveforms" / files)
    pipeline = Pipeline(DetectorConfig(name="paper", streams="*.*.*.*", preset="paper", **keys))
    for packet in packets_of(stream):
        pipeline.add(packet)
    messages = [report.alarm for report in pipeline.finish()]
    first_s = min(trace.stats.starttime.timestamp for trace in stream)
    return [
        [moment.timestamp() - first_s for moment in (start.onset, start.time, end.end)]
        for start, end in zip(messages[::2], messages[1::2], strict=True)
    ], first_s


def test_utah_events_of_magnitude_0_1_or_more_each_start_an_alarm():
    alarms, first_s = alarms_in("utah_2019_swarm", "*Z.mseed", band_hz=(5, 20), max_delay_s=0.4)
    catalogue = csv.DictReader((needs.recording("utah_2019_swarm") / "catalog.csv").read_text().splitlines())
    events = [row["time"] for row in catalogue if row["magnitude"] and float(row["magnitude"]) >= 0.1]
    assert len(events) == 6
    for event in events:
        origin_s = datetime.fromisoformat(event).timestamp() - first_s
        starts_one = any(origin_s < time_s < origin_s + 15 for _, time_s, _ in alarms)
        is_inside_one = any(onset_s < origin_s < end_s for onset_s, _, end_s in alarms)
        assert starts_one or (is_inside_one and "06:20:40" in event), event
    assert len(alarms) <= 40


def test_the_adak_explosion_is_the_only_alarm():
    ((onset_s, _, _),), _ = alarms_in("adak_2017_infrasound", band_hz=(0.5, 2), warmup_s=300)
    assert 400 <= onset_s <= 410


def test_each_brp_signal_has_an_alarm_of_its_own():
    alarms, _ = alarms_in("brp_2012_infrasound", band_hz=(1, 5), warmup_s=300)
    holders = [
        [onset_s for onset_s, _, end_s in alarms if onset_s - 5 < signal_s < end_s]
        for signal_s in (425, 690, 810)
    ]
    assert len({onset_s for (onset_s,) in holders}) == 3


def test_the_parkfield_example_has_the_papers_settings():
    (detector,) = load_config(needs.ROOT / "examples" / "parkfield.toml").detector
    plan = make_plan(detector, {f"BP.S{number}..DP1": 250.0 for number in range(13)})
    assert (plan.window, plan.max_delay, plan.step, plan.warmup) == (200, 100, 1, 500 * 250)
