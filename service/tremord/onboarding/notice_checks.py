"""Tries each `[[notify]]` of a config."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import suppress

from tremord.config.models import Config
from tremord.config.notify import NotifyConfig
from tremord.core.errors import UserError
from tremord.onboarding.checkup import Finding
from tremord.outputs.notices.filters import unmet_filters
from tremord.outputs.notices.service import DeliveryError, Service
from tremord.outputs.notices.wording import trial_notice
from tremord.stations.inventory import load_inventory


async def examine_notices(config: Config, *, send_test_alarm: bool) -> AsyncIterator[Finding]:
    for notify in config.notify:
        yield await asyncio.to_thread(_try, notify, send_test_alarm)
    if config.notify:
        with suppress(UserError):  # An inventory that cannot be read has a finding of its own.
            for warning in unmet_filters(
                config, load_inventory(config.inventory) if config.inventory else None
            ):
                yield Finding("warning", *warning.split(": ", 1))


def _try(notify: NotifyConfig, send_test_alarm: bool) -> Finding:
    subject = f"notify {notify.name}"
    try:
        service = Service(notify)
        if not send_test_alarm:
            return Finding("ok", subject, f"its URL is for {service.description}; --test-alarm tries it")
        service.send(trial_notice(notify.name))
    except (UserError, DeliveryError) as error:
        return Finding("FAILED", subject, str(error).removeprefix(f"{subject}: "))
    return Finding("ok", subject, f"{service.description} took a test notice")
