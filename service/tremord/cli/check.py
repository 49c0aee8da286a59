"""`tremord check`"""

import logging
from pathlib import Path

import click

from tremord.core.errors import UserError

_COLOURS = {"ok": "green", "warning": "yellow", "FAILED": "red"}


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option("--test-alarm", is_flag=True, help="Also publish a marked test message on <prefix>/test.")
def check(config_path: Path, test_alarm: bool) -> None:
    """Validate a config and try every connection in it.

    Reports each server, stream, detector and the broker, with the fix for whatever fails.
    """
    import asyncio

    from tremord.config.loading import load_config
    from tremord.onboarding.checkup import Finding, examine

    def show(finding: Finding) -> None:
        verdict = click.style(f"{finding.verdict:8}", fg=_COLOURS[finding.verdict])
        click.echo(f"{verdict} {finding.subject}: {finding.detail}")

    async def count_failures() -> int:
        failures = 0
        async for finding in examine(config, send_test_alarm=test_alarm):
            show(finding)
            failures += finding.verdict == "FAILED"
        return failures

    config = load_config(config_path)
    show(Finding("ok", "config", f"{config_path} is valid"))
    logging.getLogger("tremord.sources").setLevel(logging.WARNING)
    if failures := asyncio.run(count_failures()):
        raise UserError(f"{config_path}: {failures} of the checks failed; each says what to do")
