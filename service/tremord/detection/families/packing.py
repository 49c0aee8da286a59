"""Lays a library out as the kernels take it, for the channels that the network has now."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from tremord.detection.families.correlation import PART
from tremord.detection.families.library import Family, Library
from tremord.detection.families.screening import Screen
from tremord.detection.network import Network
from tremord.detection.scoring import Bank

LEAD_STEPS = 1
"""A waveform may begin this long before the onset."""


@dataclass(frozen=True, slots=True)
class Packed:
    """A family with fewer than two of its sites among the members has no parts."""

    template_parts: NDArray[np.void]
    waves: NDArray[np.float32]
    screen: Screen
    signature_parts: NDArray[np.void]
    reach_steps: int
    """How long after an onset the last waveform or cell ends."""


def pack(library: Library, network: Network, bank: Bank) -> Packed:
    sampling = library.sampling
    rows = {
        stream: row for row, stream in enumerate(network.streams) if network.members[network.site_of_row[row]]
    }
    lanes = {
        (bank.bands[bank.groups[lane]], bank.windows[lane]): lane for lane in range(len(bank.windows))[::-1]
    }
    # Noise that fills only part of the spectrum correlates that much more with any wave from the same part.
    occupancy = 2 * (sampling.band_hz[1] - sampling.band_hz[0]) * sampling.period_ns / 1e9
    length = sampling.window_steps * sampling.step
    template_parts = []
    waves = [np.zeros((0, length), np.float32)]
    signature_parts = []
    reach_steps = 0
    for number, family in enumerate(library.families):
        template = family.template
        channels = _channels(family, rows, network)
        weights = {site: template.weights[channel] for site, channel in channels}
        if len(weights) >= 2:
            scale = math.sqrt(occupancy) / math.hypot(*weights.values())
            for site, channel in channels:
                first_step = template.first_steps[channel]
                offset = (LEAD_STEPS + first_step) * sampling.step
                template_parts.append((number, site, rows[template.streams[channel]], offset))
                waves.append(template.waves[channel, None] * np.float32(scale * weights[site]))
                reach_steps = max(reach_steps, first_step + sampling.window_steps)
        cells = sorted(
            (
                int(network.site_of_row[rows[cell.stream]]),
                lanes.get((cell.band, cell.window_steps), 0),
                cell.step,
            )
            for cell in family.signature
            if cell.stream in rows
        )
        if len({site for site, _, _ in cells}) >= 2:
            for site, lane, step in cells:
                signature_parts.append((number, site, site * len(bank.windows) + lane, LEAD_STEPS + step))
                reach_steps = max(reach_steps, step + 1)
    joined = np.concatenate(waves, dtype=np.float32)
    parts = np.array(template_parts, PART)
    screen = Screen(parts, joined, sampling.step)
    return Packed(parts, joined, screen, np.array(signature_parts, PART), reach_steps)


def _channels(family: Family, rows: dict[str, int], network: Network) -> list[tuple[int, int]]:
    """The site, and the place in the template, of each of its channels that is in use."""
    streams = enumerate(family.template.streams)
    return sorted(
        (int(network.site_of_row[rows[stream]]), place) for place, stream in streams if stream in rows
    )
