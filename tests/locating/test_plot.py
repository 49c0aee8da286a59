from io import BytesIO

import numpy as np
import pytest
from matplotlib.figure import Figure
from numpy.random import default_rng

from testbed.location_runs import with_wrong_clock
from testbed.location_scenes import earthquakes, plane_waves
from tests.locating.reports import first_alarm
from tremord.outputs.origin_plot import draw_origin
from tremord.stations.inventory import Inventory
from tremord.stations.site import Site

QUAKE = earthquakes(default_rng(0), 1, sensors=9, centre=Site(-17, 180), size=20, radii=(0, 0.6), lead_s=15)


def drawn(alarm, inventory):
    figure = Figure(figsize=(4.2, 4.2), layout="constrained")
    draw_origin(figure, alarm, inventory)
    figure.savefig(BytesIO(), format="png", dpi=40)
    (axes,) = figure.axes
    return axes


def test_the_map_shows_every_station_across_the_date_line_and_names_the_wrong_clock():
    alarm = first_alarm(with_wrong_clock(QUAKE, "S04", 2), expect={"latitude": (0, 1)})
    axes = drawn(alarm, QUAKE.inventory)
    assert sum(line.get_marker() == "^" for line in axes.lines) == 9
    assert "S04" in {label.get_text() for label in axes.texts}
    assert 15 < np.ptp(axes.get_xlim()) < 45
    assert "XX.S04..HHZ left out" in axes.get_title()
    assert "outside region" in axes.get_title()


def test_the_map_survives_an_inventory_that_has_lost_the_stations():
    assert "°S" in drawn(first_alarm(QUAKE), Inventory([])).get_title()


def test_the_slowness_plot_points_at_the_source():
    scene = plane_waves(default_rng(0), 1, lead_s=15)
    source = scene.sources[0]
    angle, slowness_s_km = drawn(first_alarm(scene), scene.inventory).lines[-1].get_xydata()[0]
    assert np.degrees(angle) == pytest.approx(source.back_azimuth_deg, abs=3)
    assert slowness_s_km == pytest.approx(1000 / source.velocity_m_s, rel=0.05)
