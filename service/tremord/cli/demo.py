"""`tremord demo`"""

import click

from tremord.core.errors import UserError


@click.command()
@click.option(
    "--listen",
    metavar="HOST:PORT",
    help="Serve the page here. Default: 127.0.0.1:9480, or a free port if that is taken.",
)
@click.option("--broker", metavar="HOST:PORT", help="Publish to this MQTT broker instead of a built-in one.")
def demo(listen: str | None, broker: str | None) -> None:
    """Watch a simulated network live, with nothing else installed."""
    import logging
    from functools import partial

    from tremord.config.models import split_address
    from tremord.daemon.http import DEFAULT_PORT, listening_on
    from tremord.daemon.process import run_until_signal
    from tremord.demo.broker import free_port
    from tremord.demo.show import show

    try:
        address = None if broker is None else split_address(broker, 1883)
    except ValueError as error:
        raise UserError(f"--broker {broker}: {error}") from None
    if address and not address[1]:
        raise UserError(f"--broker {broker}: give the port that the broker listens on")
    # The subscriber prints the alarms, and the log would say each a second time.
    logging.getLogger("tremord").setLevel(logging.WARNING)
    run_until_signal(partial(show, listening_on(listen or f"127.0.0.1:{free_port(DEFAULT_PORT)}"), address))
