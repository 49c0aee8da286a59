"""tremord replay"""

import atexit
import gc
import math
import os
from pathlib import Path

import click
from click.core import ParameterSource

from tremord.cli.options import check_order, chosen_format, format_options, time_option

_PLOT_SUFFIXES = (".png", ".pdf", ".svg")
_MAX_PLOTTED_DETECTORS = 8


def _plot_file(context: click.Context, parameter: click.Parameter, path: Path | None) -> Path | None:
    """Checked before the scan, which may take hours."""
    if path and path.suffix.lower() not in _PLOT_SUFFIXES:
        raise click.BadParameter(f"end the name with one of {', '.join(_PLOT_SUFFIXES)}")
    return _writable(context, parameter, path)


def _writable(_: click.Context, __: click.Parameter, path: Path | None) -> Path | None:
    if path and not (path.parent.is_dir() and os.access(path.parent, os.W_OK)):
        raise click.BadParameter(f"{path.parent} is not a folder that can be written to")
    return path


def _hours(_: click.Context, __: click.Parameter, hours: float) -> float:
    if math.isnan(hours):
        raise click.BadParameter("give a number of hours")
    return hours


def _seconds(_: click.Context, __: click.Parameter, seconds: float | None) -> float | None:
    if seconds is not None and math.isnan(seconds):
        raise click.BadParameter("give a number of seconds")
    return seconds


@click.command()
@click.argument("sources", metavar="PATH...", nargs=-1, required=True)
@click.option("--config", "config_path", type=click.Path(path_type=Path), help="Its detectors and inventory.")
@click.option(
    "--detector", "only", metavar="NAME", multiple=True, help="Only this detector; may be repeated."
)
@time_option("--start", "Read from this UTC time; the warm-up begins here.")
@time_option("--end", "Read up to this UTC time.")
@format_options
@click.option(
    "--plot",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_plot_file,
    help="Draw waveforms, increment, statistic and alarms to a .png, .pdf or .svg file.",
)
@click.option(
    "--catalog",
    type=click.Path(path_type=Path),
    metavar="FILE",
    help="Compare the alarms with this catalogue, in CSV or QuakeML. --plot NAME.png adds NAME-catalog.png.",
)
@click.option(
    "--match-within",
    "within_s",
    type=click.FloatRange(0, 86_400, min_open=True),
    callback=_seconds,
    metavar="SECONDS",
    help="Match onsets this near to an event's time. By default the window follows the travel time.",
)
@click.option(
    "--save-families",
    type=click.Path(dir_okay=False, path_type=Path),
    callback=_writable,
    metavar="FILE",
    help="Save the learned families, for the `families` key of a daemon or a split run.",
)
@click.option("--workers", type=click.IntRange(1), metavar="N", help="Split the run over N local processes.")
@click.option("--scheduler", metavar="ADDRESS", help="Split the run over a Dask scheduler's workers.")
@click.option(
    "--resume",
    type=click.Path(file_okay=False, path_type=Path),
    help="Split the run, keep finished pieces in this folder, and skip those already there.",
)
@click.option(
    "--piece-hours",
    type=click.FloatRange(0.01, 1e6),
    callback=_hours,
    default=24,
    help="Length of a split run's pieces; 24 by default.",
    metavar="HOURS",
)
@click.option(
    "--lead-in-hours",
    type=click.FloatRange(0, 1e6),
    callback=_hours,
    default=3,
    help="Noise that each piece learns from first; 3 by default.",
    metavar="HOURS",
)
@click.pass_context
def replay(
    context: click.Context,
    sources: tuple[str, ...],
    config_path: Path | None,
    only: tuple[str, ...],
    start_ns: int | None,
    end_ns: int | None,
    output_format: str | None,
    as_json: bool,
    plot: Path | None,
    catalog: Path | None,
    within_s: float | None,
    save_families: Path | None,
    workers: int | None,
    scheduler: str | None,
    resume: Path | None,
    piece_hours: float,
    lead_in_hours: float,
) -> None:
    """Run the detectors over recordings.

    PATH is a file, a folder, an SDS archive, or an FDSN data centre's name or URL. Without --config, one
    earthquake detector runs on the channels found. Nothing is published or stored.
    """
    output_format = chosen_format(output_format, as_json)
    check_order(start_ns, end_ns)
    is_split = bool(workers or scheduler or resume)
    _check_combination(context, is_split)
    _shorten_start_and_exit()

    from tremord.core.faults import FaultLog
    from tremord.replay.job import Request, configured_job, default_job
    from tremord.replay.printing import Run, print_run

    events = None
    if catalog:
        from tremord.replay.catalog.reading import read_catalog

        # Before the scan, which may take hours.
        events = read_catalog(catalog)
    request = Request(sources, start_ns, end_ns, FaultLog())
    job = configured_job(request, config_path, only) if config_path else default_job(request)
    run: Run
    if is_split:
        from tremord.replay.split import SplitRun, Splitting

        splitting = Splitting(3600 * piece_hours, 3600 * lead_in_hours, workers, scheduler, resume)
        run = SplitRun(job, splitting)
    else:
        from tremord.replay.single import SinglePass

        if plot and len(job.detectors) > _MAX_PLOTTED_DETECTORS:
            raise click.UsageError(
                f"--plot draws up to {_MAX_PLOTTED_DETECTORS} detectors; choose with --detector"
            )
        run = SinglePass(job, plot=plot, families_path=save_families)
    if events is None:
        print_run(run, output_format)
    else:
        from tremord.replay.catalog.run import ComparedRun

        compared = ComparedRun(run, job, events, within_s)
        print_run(compared, output_format)
        compared.report(output_format, plot)


def _shorten_start_and_exit() -> None:
    """Together these are a quarter of a short replay's time."""
    # The matrices are too small to gain from threads, which spin on the core that decodes.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Spares a last collection of all that Numba has loaded, just before the process ends.
    atexit.register(gc.freeze)


def _check_combination(context: click.Context, is_split: bool) -> None:
    given = {name for name in context.params if context.get_parameter_source(name) != ParameterSource.DEFAULT}
    if {"workers", "scheduler"} <= given:
        raise click.UsageError("give either --workers or --scheduler, not both")
    if "within_s" in given and "catalog" not in given:
        raise click.UsageError("--match-within needs --catalog")
    if is_split and "plot" in given and "catalog" not in given:
        raise click.UsageError("--plot needs a single pass; leave out --workers, --scheduler and --resume")
    if is_split and "save_families" in given:
        raise click.UsageError(
            "--save-families needs a single pass, as each piece would found the same families under other "
            "ids; save them from a part of the archive, and name that file in `families` for the split run"
        )
    if not is_split and given & {"piece_hours", "lead_in_hours"}:
        raise click.UsageError("--piece-hours and --lead-in-hours need --workers, --scheduler or --resume")
    if "only" in given and "config_path" not in given:
        raise click.UsageError("--detector names a detector of the config; add --config")
