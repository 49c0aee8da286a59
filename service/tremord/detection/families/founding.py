"""Makes a family from a clear event, and improves its template with later ones."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from tremord.detection.families.correlation import HALF_SAMPLE_TAPS
from tremord.detection.families.library import MOST_REACH_STEPS, Cell, Family, Template, family_id
from tremord.detection.network import Network
from tremord.detection.scoring import Bank

# Tuned on the swarms of Utah, Rutford 2009 and St Helens. Energies are in multiples of the noise.
_CLEAR_ENERGY = 6.0
"""At the third site, or the second where there are only two."""
_LEAST_ENERGY = 3.0
_LEAST_PART = 0.05
"""Of the second site's energy. A fainter site adds more noise than signal when the event is weak."""
_MOST_SITES = 8
_GLITCH_STEPS = 3.2
"""A glitch is no wider than this, after the filters and the two-step window, and takes no time to travel."""
_LEAD_SPREAD = 1.5
"""A site's S wave follows its P wave by at most this many times the usual site's lag."""
_CELL_PART = 0.15
"""Of the second site's best cell, for a cell to be in the signature."""
_CELL_WINDOW_STEPS = 4
_SILENT_PART = 0.02
"""Of the energy in a waveform's loudest step."""
JOINING_CORRELATION = 0.5
STACKING_CORRELATION = 0.7
_MOST_STACKED = 20
"""Later events still count this much, so the template follows a source that changes slowly."""


@dataclass(frozen=True, slots=True)
class Event:
    """From one step before the onset to the last that is its own."""

    onset_ns: int
    arrivals: dict[int, int]
    """For each site that it reached, the steps after the onset."""
    energy: NDArray[np.float32]
    """[site, step], over the noise."""
    excess: NDArray[np.float32]
    """[site, band group, step]"""
    waves: NDArray[np.float32]
    """[row, sample], whitened."""


def clear_windows(event: Event, window_steps: int, least_sites: int, delay_steps: int) -> dict[int, int]:
    """For each site worth remembering, the first step of its best window, as an index into the event.

    Empty unless the event is clear and no glitch. The strongest site comes first.
    """
    windows = {}
    strengths = {}
    for site, arrival in event.arrivals.items():
        # The S wave is no later than this. Beyond it, a window would hold some other event.
        last_first = min(
            2 * arrival + window_steps, delay_steps + window_steps, MOST_REACH_STEPS - window_steps
        )
        excess = event.energy[site, arrival : last_first + window_steps] - 1
        if len(excess) >= window_steps and excess.max() >= _LEAST_ENERGY - 1:
            # Roots keep a weak P wave in the window where there is room for it.
            sums = sliding_window_view(np.sqrt(np.maximum(excess - 1, 0)), window_steps).sum(axis=1)
            windows[site] = arrival + int(sums.argmax())
            strengths[site] = np.maximum(event.energy[site, windows[site] :][:window_steps] - 1, 0)
    sites = sorted(windows, key=lambda site: -strengths[site].sum())
    peaks = sorted((strengths[site].max() + 1 for site in sites), reverse=True)
    if len(sites) < least_sites or peaks[least_sites - 1] < _CLEAR_ENERGY:
        return {}
    widths = [strengths[site].sum() ** 2 / (strengths[site] ** 2).sum() for site in sites[:least_sites]]
    peak_steps = [
        windows[site] + int(strengths[site].argmax())
        for site in sites
        if strengths[site].max() >= _CLEAR_ENERGY - 1
    ]
    if np.median(widths) < _GLITCH_STEPS and np.ptp(peak_steps) <= 1:
        return {}
    least = _LEAST_PART * strengths[sites[1]].sum()
    kept = [site for rank, site in enumerate(sites) if rank < least_sites or strengths[site].sum() >= least]
    kept = kept[:_MOST_SITES]
    # Every match waits for the last window, so none is kept that comes long after the few that are needed.
    latest = sorted(windows[site] for site in kept)[least_sites - 1] + window_steps
    return {site: windows[site] for site in kept if windows[site] <= latest}


def from_own_onset(event: Event, windows: dict[int, int], window_steps: int) -> Event:
    """The event from its first arrival at one of these sites, or all its members would inherit a wrong onset.

    An alarm may have begun with a smaller event, or a site's pick with a glitch. Such a pick lies further
    ahead of the site's peak than the others' do.
    """
    peaks = {
        site: first - 1 + int(event.energy[site, first:][:window_steps].argmax())
        for site, first in windows.items()
    }
    longest = _LEAD_SPREAD * np.quantile(
        [peak - event.arrivals[site] for site, peak in peaks.items()], 0.5, method="lower"
    )
    arrivals = event.arrivals | {
        site: max(event.arrivals[site], peak - math.ceil(longest) - 2) for site, peak in peaks.items()
    }
    shift = min(arrivals[site] for site in windows)
    step = event.waves.shape[1] // event.energy.shape[1]
    return Event(
        event.onset_ns,
        {site: arrival - shift for site, arrival in arrivals.items() if arrival >= shift},
        event.energy[:, shift:],
        event.excess[:, :, shift:],
        event.waves[:, shift * step :],
    )


def found(event: Event, windows: dict[int, int], network: Network, bank: Bank, window_steps: int) -> Family:
    arrivals = {
        network.labels[site]: step for site, step in event.arrivals.items() if step < MOST_REACH_STEPS
    }
    signature = _signature(event, windows, network, bank, window_steps)
    template = _template(event, windows, network, window_steps)
    return Family(family_id(event.onset_ns), event.onset_ns, event.onset_ns, 1, arrivals, signature, template)


def _template(event: Event, windows: dict[int, int], network: Network, window_steps: int) -> Template:
    """Each step is multiplied by Wiener's gain, 1 − noise/energy, which mutes what holds only noise."""
    step = event.waves.shape[1] // event.energy.shape[1]
    template = Template([], [], [], np.zeros((0, window_steps * step), np.float16))
    amplitudes = {
        site: np.sqrt((event.energy[site, first:][:window_steps] - 1).clip(0).mean())
        for site, first in windows.items()
    }
    most = sorted(amplitudes.values())[-2]
    for site, first in windows.items():
        rows = np.flatnonzero(network.site_of_row == site)
        # An energy is centred on the start of its step, so a step of samples lies between two of them.
        energy = np.convolve(np.r_[event.energy[site], 1], (0.5, 0.5), "valid")[first : first + window_steps]
        gains = np.repeat(1 - 1 / np.maximum(energy, 1), step)
        waves = event.waves[rows, first * step : (first + window_steps) * step] * gains
        if norm := np.linalg.norm(waves):
            template.streams += [network.streams[row] for row in rows]
            template.first_steps += [first - 1] * len(rows)
            template.weights += [float(min(amplitudes[site], most))] * len(rows)
            template.waves = np.concatenate([template.waves, (waves / norm).astype(np.float16)])
    return template


def _signature(
    event: Event, windows: dict[int, int], network: Network, bank: Bank, window_steps: int
) -> list[Cell]:
    """Each site's most telling lane and step, and another well apart from it: usually its S and P waves."""
    lanes = np.flatnonzero(bank.windows <= max(_CELL_WINDOW_STEPS, bank.windows.min()))
    cells = []
    for site, first in windows.items():
        stop = first + window_steps
        sigmas = np.zeros((len(lanes), stop))
        for row, lane in enumerate(lanes):
            low, high = bank.bands[bank.groups[lane]]
            sums = np.convolve(event.excess[site, bank.groups[lane], :stop], np.ones(bank.windows[lane]))
            sigmas[row] = sums[:stop] * np.sqrt((high - low) / bank.windows[lane])
        sigmas[:, : event.arrivals[site]] = 0
        for _ in range(2):
            row, index = divmod(int(sigmas.argmax()), stop)
            lane = lanes[row]
            cell = Cell(
                network.labels[site], index - 1, bank.bands[bank.groups[lane]], int(bank.windows[lane])
            )
            cells.append((float(sigmas[row, index]), cell))
            # What follows a peak is its coda, which the lanes discount.
            sigmas[:, max(index - _CELL_WINDOW_STEPS, 0) :] = 0
    bests = sorted((sigma for sigma, _ in cells[::2]), reverse=True)
    least = min(_CELL_PART * bests[1], bests[:3][-1])
    return [cell for sigma, cell in cells if sigma >= least and sigma > 0]


def aligned_waves(
    template: Template, waves: NDArray[np.float32], streams: list[str], step: int, lag: int
) -> NDArray[np.float32]:
    """What the template's channels recorded, in its shape. `lag` is in half samples, from `waves[:, step]`.

    A channel that is away, or whose window is not complete, gives zeros.
    """
    aligned = np.zeros_like(template.waves, np.float32)
    length = len(template.waves[0])
    for channel, stream in enumerate(template.streams):
        if stream in streams:
            row = waves[streams.index(stream)]
            if lag % 2:
                row = np.convolve(row, HALF_SAMPLE_TAPS)[3:-2]
            part = row[(1 + template.first_steps[channel]) * step + lag // 2 :][:length]
            aligned[channel] = part if len(part) == length else 0
    return aligned


def stack(template: Template, aligned: NDArray[np.float32], sites: list[str], step: int) -> float:
    """Returns the sites' weighted mean correlation, and stacks the event only if that is high.

    `sites` names the site of each of the template's channels.
    """
    groups = [np.array(sites) == site for site in dict.fromkeys(sites)]
    # Where the template is all but silent, the event holds only noise, which says nothing of its likeness.
    steps = np.square(template.waves, dtype=np.float32).reshape(len(aligned), -1, step).sum(axis=2)
    aligned = aligned * np.repeat(
        np.sqrt(steps / (steps + _SILENT_PART * steps.max(axis=1, keepdims=True) + 1e-9)), step, axis=1
    )
    groups = [group for group in groups if aligned[group].any()]
    if len(groups) < 2:
        return 0.0
    units = [aligned[group] / np.linalg.norm(aligned[group]) for group in groups]
    correlations = [
        float((unit * template.waves[group]).sum()) for group, unit in zip(groups, units, strict=True)
    ]
    weights = [template.weights[group.argmax()] for group in groups]
    correlation = float(np.average(correlations, weights=weights))
    if correlation >= STACKING_CORRELATION:
        for group, unit, own in zip(groups, units, correlations, strict=True):
            if own >= JOINING_CORRELATION:
                waves = (
                    min(template.stacked, _MOST_STACKED) * template.waves[group].astype(np.float32)
                    + own * unit
                )
                template.waves[group] = waves / np.linalg.norm(waves)
        template.stacked += 1
    return correlation
