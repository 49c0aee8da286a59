"""Does hand-written code earn its place? Each piece beside the library or plain Numba, on the same input.

python -m benchmarks.hand_written
"""

import timeit

import numpy as np
from numba import njit
from pymseed import MS3TraceList

from tremord.core.faults import FaultLog
from tremord.core.limits import MAX_RECORD_BYTES
from tremord.core.packet import Packet
from tremord.detection.families.correlation import correlate
from tremord.detection.paper.algebra import mix
from tremord.detection.scorers.coherence.planes import sweep
from tremord.detection.simd import WIDTH, aligned_zeros
from tremord.sources.files.headers import scan
from tremord.sources.files.samples import decode
from tremord.sources.mseed import encode

RNG = np.random.default_rng(0)
REPEATS = 1000
"""Kernels are called from a compiled loop, as in the product, so that Python's call is not what is timed."""
plain = njit(fastmath=True, error_model="numpy")


def best_s(work):
    work()
    return min(timeit.repeat(work, number=1, repeat=7))


def kernel_s(kernel, *arguments):
    @njit
    def repeated(*arguments):
        for _ in range(REPEATS):
            kernel(*arguments)

    return best_s(lambda: repeated(*arguments)) / REPEATS


def floats(*shape):
    values = aligned_zeros(*shape)
    values[:] = RNG.standard_normal(shape)
    return values


@plain
def correlate_by_taps(samples, first, wave, total):
    for tap in range(len(wave)):
        shifted = samples[first + tap :]
        weight = wave[tap]
        for n in range(len(total)):
            total[n] += weight * shifted[n]


@plain
def correlate_by_sums(samples, first, wave, total):
    for n in range(len(total)):
        shifted = samples[first + n :]
        product = np.float32(0)
        for tap in range(len(wave)):
            product += wave[tap] * shifted[tap]
        total[n] += product


@plain
def plain_mix(out, weights, weights_step, source, source_step, offsets):
    for row in range(len(out)):
        sums = out[row]
        for column in range(len(sums)):
            sums[column] = 0
        for term in range(len(offsets)):
            shifted = source[row * source_step + offsets[term] :]
            weight = weights[row * weights_step + term]
            for column in range(len(sums)):
                sums[column] += weight * shifted[column]


@plain
def plain_sweep(history, rows, sums, choices):
    total = np.empty(WIDTH, np.float32)
    sums[:] = -1e30
    for wave in range(len(rows)):
        for step in range(WIDTH):
            total[step] = 0
        for pair in range(rows.shape[1]):
            row = np.uint64(rows[wave, pair])
            for step in range(WIDTH):
                total[step] += history[row, step]
        for step in range(WIDTH):
            if 2 * total[step] > sums[step]:
                sums[step] = 2 * total[step]
                choices[step] = wave


def vectors():
    arguments = (floats(400), 0, floats(96), floats(96))
    plain_s = min(kernel_s(kernel, *arguments) for kernel in (correlate_by_taps, correlate_by_sums))
    yield "`simd.py`: a template on a second of samples", kernel_s(correlate, *arguments), plain_s
    arguments = (floats(13, 208), floats(13), 0, floats(13 * 13 * 416), 13 * 416, np.arange(13) * 417)
    yield "`simd.py`: the paper's correlations", kernel_s(mix, *arguments), kernel_s(plain_mix, *arguments)
    rows = RNG.integers(1000, size=(300, 36), dtype=np.int32)
    arguments = (floats(1000, WIDTH), rows, floats(WIDTH), floats(WIDTH))
    yield "`simd.py`: plane waves", kernel_s(sweep, *arguments), kernel_s(plain_sweep, *arguments)


def steim(record_bytes):
    """The header scanner runs either way, as libmseed's trace list drops the records' own time stamps."""
    noise = RNG.normal(0, 60, 3_000_000).astype(np.int32)
    data = b"".join(encode([Packet("XX.S..HHZ", 10**18, 100, noise)], record_bytes=record_bytes))
    buffer = np.frombuffer(data, np.uint8).copy()

    def with_own_decoder():
        table = scan(buffer, MAX_RECORD_BYTES, final=True)[0]
        return decode(buffer, table, {int(table["key"][0]): "XX.S..HHZ"}, FaultLog(), str)[0].samples

    def with_libmseed():
        scan(buffer, MAX_RECORD_BYTES, final=True)
        return MS3TraceList(buffer=data, unpack_data=True)[0][0].take_np_datasamples()

    assert np.array_equal(with_own_decoder(), with_libmseed())
    return f"Steim 2 in {record_bytes}-byte records", best_s(with_own_decoder), best_s(with_libmseed)


def main():
    print("| Work | Hand-written, µs | Plain Numba or libmseed, µs | Time saved |\n|---|---|---|---|")
    for name, own_s, peer_s in (*vectors(), steim(512), steim(4096)):
        print(f"| {name} | {1e6 * own_s:.1f} | {1e6 * peer_s:.1f} | {1 - own_s / peer_s:.0%} |")


if __name__ == "__main__":
    main()
