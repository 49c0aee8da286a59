"""Which alarms a `[[notify]]` tells of."""

from tremord.alarms.message import Alarm
from tremord.config.models import Config
from tremord.config.notify import NotifyConfig
from tremord.stations.inventory import Inventory


def unmet_filters(config: Config, inventory: Inventory | None) -> list[str]:
    """A warning for each filter that would keep its sink silent."""
    return [
        f"notify {notify.name}: min_magnitude needs an inventory with responses, or no alarm has a magnitude"
        for notify in config.notify
        if notify.min_magnitude is not None and not (inventory and inventory.responses)
    ]


def is_wanted(alarm: Alarm, config: NotifyConfig, *, seeks_tremor: bool) -> bool:
    """`seeks_tremor` is of the alarm's detector."""
    if alarm.family in config.mute_families:
        return False
    if config.swarm and alarm.state == "start":
        return False
    return _is_of_kind(alarm, config, seeks_tremor) and _is_large(alarm, config)


def _is_of_kind(alarm: Alarm, config: NotifyConfig, seeks_tremor: bool) -> bool:
    if config.kinds is None:
        return True
    if alarm.state == "start":
        # Its kind comes only with its end, and tremor may go on for days.
        return seeks_tremor and "tremor" in config.kinds
    return (alarm.kind or "unknown") in config.kinds


def _is_large(alarm: Alarm, config: NotifyConfig) -> bool:
    # The largest events are the ones that clip, and so have no magnitude and too low an amplitude.
    if alarm.magnitude is None and 2 * sum(bool(each.clipped) for each in alarm.stations) >= len(
        alarm.stations
    ):
        return True
    if config.min_amplitude is not None and (
        alarm.amplitude is None or alarm.amplitude.value < config.min_amplitude
    ):
        return False
    if config.min_magnitude is None:
        return True
    if alarm.magnitude is None:
        return config.min_amplitude is not None
    return alarm.magnitude.value >= config.min_magnitude
