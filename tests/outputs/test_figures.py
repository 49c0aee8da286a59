import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib.image import imread

from tests.outputs.samples import DIRECTION, HOSTILE, LOCATION, ended, evidence_for
from tremord.alarms.evidence import Evidence
from tremord.core.packet import Packet
from tremord.detection.engine import Trace
from tremord.outputs.figures.alarm import alarm_figure, alarm_png
from tremord.outputs.figures.envelope import MAX_BINS, Envelope
from tremord.outputs.figures.series import Waveform
from tremord.stations.inventory import load_inventory

PERIOD_NS = 10_000_000
START_NS = 1_600_000_000 * 10**9


@given(st.lists(st.integers(0, 50_000), max_size=6), st.integers(0, 49_999))
def test_an_envelope_stays_small_and_keeps_a_single_spike_where_it_was(cuts, spike):
    times_ns, values = START_NS + np.arange(50_000) * PERIOD_NS, np.zeros(50_000)
    values[spike] = 7
    envelope = Envelope(PERIOD_NS)
    for part in np.split(np.arange(50_000), sorted(cuts)):
        envelope.add(times_ns[part], values[part])
    centres_ns, low, high = envelope.outline()
    assert MAX_BINS / 2 <= len(centres_ns) <= MAX_BINS
    assert (low.min(), high.max()) == (0, 7)
    assert abs(centres_ns[high.argmax()] - times_ns[spike]) <= centres_ns[1] - centres_ns[0]


def test_a_stray_time_stamp_costs_no_resolution_and_is_not_joined_up():
    envelope = Envelope(PERIOD_NS)
    envelope.add(START_NS + np.arange(1000) * PERIOD_NS, np.ones(1000))
    envelope.add(np.array([0]), np.ones(1))
    _, low, _ = envelope.outline()
    assert len(low) > 900
    assert np.flatnonzero(np.isnan(low)).tolist() == [1]


def test_an_offset_a_gap_or_a_nan_does_not_look_like_an_event():
    samples = 1e6 + np.random.default_rng(0).normal(0, 1, 1000)
    samples[500] = np.nan
    waveform = Waveform(100, (5, 20))
    waveform.add(Packet("XX.A..HHZ", START_NS, 100, samples))
    waveform.add(Packet("XX.A..HHZ", START_NS + 2000 * PERIOD_NS, 100, -samples))
    assert 1 < np.nanmax(waveform.envelope.outline()[2]) < 4


def test_the_waveforms_are_drawn_aligned_on_the_onset():
    alarm = ended()
    waveforms = alarm_figure(alarm, evidence_for(alarm), None, narrow=False).axes[0]
    assert len(waveforms.collections) == 6
    for lane, band in enumerate(waveforms.collections):
        seconds, heights = band.get_paths()[0].vertices.T
        assert 0 < seconds[np.abs(heights - lane).argmax()] < 0.25


def test_the_labels_of_seventy_stations_do_not_overlap():
    alarm = ended(stations=70)
    figure = alarm_figure(alarm, evidence_for(alarm), None, narrow=False)
    figure.draw_without_rendering()
    boxes = [label.get_window_extent() for label in figure.axes[0].get_yticklabels()]
    assert len(boxes) == 70
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)


@pytest.mark.parametrize(
    ("origin", "narrow"), [({"location": LOCATION}, False), ({"direction": DIRECTION}, True)]
)
def test_an_origin_adds_its_panel(tmp_path, origin, narrow):
    rows = [f"XX,S0{number},{38.5 + number % 2 / 20},{-112.9 + number / 90}" for number in range(6)]
    (tmp_path / "stations.csv").write_text("\n".join(["network,station,latitude,longitude", *rows]))
    alarm = ended(**origin)
    figure = alarm_figure(
        alarm, evidence_for(alarm), load_inventory(tmp_path / "stations.csv"), narrow=narrow
    )
    figure.draw_without_rendering()
    assert len(figure.axes) > 3


def test_hostile_names_and_missing_evidence_still_give_a_figure():
    alarm = ended(HOSTILE)
    evidence = Evidence(evidence_for(alarm).packets[:1], (5, 20), 3, Trace.joined([]))
    assert imread(io.BytesIO(alarm_png(alarm, evidence, None))).std() > 0
