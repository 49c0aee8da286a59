"""Which detectors `tremord init` writes."""

import pytest

from testbed import needs
from tests.sources.test_init_and_check import init, run
from tests.sources.waveforms import channel, write


def recording(folder, seconds=1300, rate_hz=100, east_km=None):
    write(folder / "data" / "a", *(channel(f"XX.{name}..HHZ", seconds, rate_hz=rate_hz) for name in "ABC"))
    if east_km:
        (folder / "stations.csv").write_text(f"station,x_km,y_km\nA,0,0\nB,{east_km},0\nC,0.1,0.1\n")
    return folder / "data"


@pytest.mark.parametrize(("east_km", "p_km_s", "tremor_km_s"), [(6, 3, 1), (60, 6, 3)])
def test_a_network_gets_a_tremor_detector_that_waits_for_slower_waves(
    tmp_path, caplog, east_km, p_km_s, tremor_km_s
):
    earthquake, tremor = init(tmp_path, recording(tmp_path, east_km=east_km)).detector
    assert (earthquake.name, earthquake.preset) == ("xx", "earthquake")
    assert (tremor.name, tremor.preset, tremor.band_hz) == ("xx-tremor", "tremor", (1.5, 8))
    assert earthquake.max_delay_s == pytest.approx(east_km / p_km_s, rel=0.15)
    assert tremor.max_delay_s == pytest.approx(east_km / tremor_km_s, rel=0.15)
    assert "guess" not in caplog.text


def test_an_array_gets_one_detector(tmp_path):
    assert [each.preset for each in init(tmp_path, recording(tmp_path, east_km=0.2)).detector] == ["array"]


def test_presets_are_written_as_asked_under_different_names(tmp_path):
    asked = [word for preset in ("Tremor", "paper", "array", "tremor") for word in ("--preset", preset)]
    detectors = init(tmp_path, recording(tmp_path, 20, east_km=6), *asked).detector
    assert [each.name for each in detectors] == ["xx-tremor", "xx-paper", "xx-array"]


def test_a_guessed_delay_is_pointed_out_and_follows_the_band(tmp_path, caplog):
    slow = init(tmp_path, recording(tmp_path, 100)).detector
    assert "max_delay_s is a guess (10 s for xx, 20 s for xx-tremor)" in caplog.text
    fast = init(tmp_path, recording(tmp_path, 100, rate_hz=1000)).detector
    assert [each.max_delay_s for each in fast] == [1.6, 4]
    assert all(high.band_hz > low.band_hz for high, low in zip(fast, slow, strict=True))


def test_a_recording_too_short_for_tremor_gets_no_such_detector(tmp_path, caplog):
    assert [each.preset for each in init(tmp_path, recording(tmp_path, 60)).detector] == ["earthquake"]
    assert "too short to warm up a tremor detector" in caplog.text


def test_both_detectors_get_to_watch_two_minutes(tmp_path):
    init(tmp_path, needs.recording("kilauea_2018_tremor"))
    result = run("replay", "--config", tmp_path / "tremord.toml", needs.recording("kilauea_2018_tremor"))
    assert (result.exit_code, result.stderr.count("Watched")) == (0, 2)
