"""Scans pieces on Dask."""

import logging
from collections.abc import Generator, Mapping, Sequence
from concurrent.futures import CancelledError
from contextlib import ExitStack
from importlib.util import find_spec
from itertools import islice
from typing import Any

from tremord.core.errors import UserError
from tremord.replay.pieces import Findings, Piece, Survey, scan_piece

_log = logging.getLogger("tremord")
MAX_SUBMITTED = 2000
CONNECT_TIMEOUT_S = 10
_RESUME = "With --resume, the same command goes on from the pieces that are done"


def require_dask() -> None:
    if find_spec("distributed") is None:
        raise UserError(
            "--workers and --scheduler need Dask, which is an optional extra. "
            'In the folder of tremord\'s source, run: pip install ".[dask]"'
        )


def scan_on_dask(
    surveys: Mapping[str, Survey], pieces: Sequence[Piece], *, workers: int | None, scheduler: str | None
) -> Generator[Findings, None, None]:
    """In the order that they finish. Dask gives the pieces of a lost worker to another."""
    from distributed import KilledWorker, as_completed

    # Dask narrates each connection, and reports its own orderly shutdown as an error.
    for name in ("distributed", "distributed.client", "tornado"):
        logging.getLogger(name).setLevel(logging.CRITICAL)
    with ExitStack() as stack:
        client = _connect(stack, scheduler) if scheduler else _start(stack, min(workers or 1, len(pieces)))
        # As tasks rather than scattered data, so that they can be made again when their worker is lost.
        sent = {name: client.submit(_unchanged, survey, pure=False) for name, survey in surveys.items()}
        futures = (
            client.submit(scan_piece, sent[piece.detector], piece, pure=False, priority=-order)
            for order, piece in enumerate(pieces)
        )
        try:
            running = as_completed(list(islice(futures, MAX_SUBMITTED)), loop=client.loop)
            for future in running:
                yield future.result()
                future.release()
                running.update(islice(futures, 1))
        except KilledWorker:
            raise UserError("one piece has ended several workers in turn; check their memory") from None
        except CancelledError:
            raise UserError(f"the scheduler was lost, or cancelled the work. {_RESUME}") from None
        except OSError as error:
            raise UserError(f"the run on Dask failed: {error}. {_RESUME}") from None


def _unchanged(survey: Survey) -> Survey:
    return survey


def _connect(stack: ExitStack, address: str) -> Any:
    from distributed import Client

    try:
        client = stack.enter_context(Client(address, timeout=CONNECT_TIMEOUT_S, set_as_default=False))
    except (OSError, ValueError, RuntimeError) as error:
        raise UserError(
            f"--scheduler {address}: cannot connect ({error}). Give the address that `dask scheduler` "
            "prints, such as tcp://127.0.0.1:8786"
        ) from None
    if not client.nthreads():
        _log.warning("%s has no workers yet; waiting for one", address)
    return client


def _start(stack: ExitStack, workers: int) -> Any:
    import dask.config
    from distributed import Client, LocalCluster

    # With this set, as Dask has it, glibc maps every large array afresh, which doubles the time of a scan.
    stack.enter_context(dask.config.set({"distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None}))
    cluster = LocalCluster(
        n_workers=workers,
        threads_per_worker=1,
        host="127.0.0.1",
        # Even without a dashboard the scheduler serves HTTP, by default on every interface.
        dashboard_address="127.0.0.1:0",
        scheduler_kwargs={"dashboard": False},
        silence_logs=logging.CRITICAL,
    )
    return stack.enter_context(Client(stack.enter_context(cluster), set_as_default=False))
