"""A progress bar on stderr, counted in time with data. It shows only on a terminal."""

import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tremord.core.times import NS_PER_S
from tremord.outputs import phrases
from tremord.outputs.exports import write_stdout

_FORMAT = "Scanning {desc} {percentage:3.0f}%|{bar}| {elapsed} elapsed, {remaining} left"


@contextmanager
def progress(total_ns: int, done_ns: int = 0) -> Iterator[Callable[[int], object]]:
    """Gives a function to call with the total done so far."""
    if not sys.stderr.isatty():
        yield lambda _: None
        return
    from tqdm import tqdm
    from tqdm.contrib.logging import logging_redirect_tqdm

    length = phrases.span(total_ns / NS_PER_S)
    with (
        tqdm(desc=length, total=total_ns, initial=done_ns, leave=False, bar_format=_FORMAT) as bar,
        logging_redirect_tqdm(),
    ):
        yield lambda done_ns: bar.update(done_ns - bar.n)


def write_around_bar(text: str) -> None:
    """Writes to stdout, lifting the bar out of the way if they share a terminal."""
    if sys.stderr.isatty() and sys.stdout.isatty():
        from tqdm import tqdm

        with tqdm.external_write_mode():
            write_stdout(text)
    else:
        write_stdout(text)
