"""`tremord check`"""

import logging
from pathlib import Path

import click

from tremord.core.errors import UserError

_COLOURS = {"ok": "green", "warning": "yellow", "FAILED": "red"}


@click.command()
@click.argument("config_path", metavar="CONFIG", type=click.Path(path_type=Path))
@click.option(
    "--test-alarm", is_flag=True, help="Also send a marked test: on <prefix>/test, and to each [[notify]]."
)
def check(config_path: Path, test_alarm: bool) -> None:
    """Validate a config and try every connection in it.

    Reports each server, stream, detector, the broker and each [[notify]], with the fix for whatever fails.
    """
    import asyncio

    from tremord.config.loading import load_config
    from tremord.onboarding.checkup import Finding, examine
    from tremord.onboarding.notice_checks import examine_notices

    def show(finding: Finding) -> None:
        verdict = click.style(f"{finding.verdict:8}", fg=_COLOURS[finding.verdict])
        click.echo(f"{verdict} {finding.subject}: {finding.detail}")

    async def count_failures() -> int:
        failures = 0
        # Notices alone are somewhere to send a test to, so then a missing broker is no failure.
        tests_broker = test_alarm and bool(config.mqtt or not config.notify)
        for findings in (
            examine(config, send_test_alarm=tests_broker),
            examine_notices(config, send_test_alarm=test_alarm),
        ):
            async for finding in findings:
                show(finding)
                failures += finding.verdict == "FAILED"
        return failures

    config = load_config(config_path)
    show(Finding("ok", "config", f"{config_path} is valid"))
    logging.getLogger("tremord.sources").setLevel(logging.WARNING)
    if failures := asyncio.run(count_failures()):
        raise UserError(f"{config_path}: {failures} of the checks failed; each says what to do")
