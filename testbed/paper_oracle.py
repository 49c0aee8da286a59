"""The paper in plain NumPy and double precision, one sample at a time, with nothing carried between them."""

import numpy as np


def leading_vector(x, delays, window_times):
    aligned = np.array([x[i, window_times + delay] for i, delay in enumerate(delays)])
    return np.linalg.eigh(aligned @ aligned.T)[1][:, -1]


def algorithm_1(x, window_times, max_delay, tolerance, max_iterations, reference):
    """The delays after the reference, and û."""
    sensors = len(x)
    lags = np.arange(max_delay, -max_delay - 1, -1)
    waveform_times = np.arange(window_times[0] - max_delay, window_times[-1] + max_delay + 1)
    waveform = x[reference, waveform_times]
    before, delays = np.full(sensors, np.inf), np.zeros(sensors, int)
    n = 1
    while np.abs(delays - before).max() >= tolerance and n <= max_iterations:
        n += 1
        before, delays = delays, delays.copy()
        for i in range(sensors):
            if i != reference:
                delays[i] = lags[np.abs(np.correlate(waveform, x[i, window_times])).argmax()]
        u = leading_vector(x, delays, window_times)
        waveform = sum(u[i] * x[i, waveform_times + delays[i]] for i in range(sensors))
    return delays, u


def project(
    x, times, window, max_delay, guard, tolerance=1, max_iterations=5, loudest=False, known_delays=None
):
    """(û·x)², the delays and û at each of the times."""
    x = np.asarray(x, float)
    results = []
    for t in times:
        window_times = np.arange(t + guard + 1, t + guard + window + 1)
        if known_delays is None:
            reference = (x[:, window_times] ** 2).sum(axis=1).argmax() if loudest else 0
            delays, u = algorithm_1(x, window_times, max_delay, tolerance, max_iterations, reference)
        else:
            delays, u = known_delays, leading_vector(x, known_delays, window_times)
        results.append(((u @ x[np.arange(len(x)), t + delays]) ** 2, delays, u))
    return tuple(np.array(column) for column in zip(*results, strict=True))


def cusum(energy, drift):
    statistic, course = 0.0, []
    for value in energy:
        statistic = max(statistic, 0) + value - drift
        course.append(statistic)
    return np.array(course)
