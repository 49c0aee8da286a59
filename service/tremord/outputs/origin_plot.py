"""The map or slowness plot of an alarm's figure."""

from matplotlib.figure import Figure, SubFigure

from tremord.alarms.message import Alarm
from tremord.sources.inventory import Inventory


def draw_origin(figure: Figure | SubFigure, alarm: Alarm, inventory: Inventory) -> None:
    figure.add_subplot()
