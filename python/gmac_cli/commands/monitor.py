"""`gmac monitor`: a live view of a receiver."""

import os
import select
import termios
import time
import tty
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.live import Live

from gmac_cli import options, output
from gmac_cli.commands._monitor_screen import screen
from gmac_cli.commands._monitor_tally import Tally
from gmac_core.errors import GmacError
from gmac_core.wire.endpoint import DEFAULT_ENDPOINT
from gmac_core.wire.subscriber import Subscriber

_REFRESH = 0.25  # seconds


def command(endpoint: options.Endpoint = DEFAULT_ENDPOINT, keys: options.Keys = None) -> None:
    """Watch a receiver and its devices live in the terminal.

    Press q or Ctrl-C to leave.
    """
    console, tally = output.console, Tally()
    with Subscriber(endpoint, keys=keys, ends=True) as subscriber:
        if not console.is_terminal or console.is_dumb_terminal:
            raise GmacError("the monitor needs a terminal; for a file or a pipe, use gmac listen")
        with _keyboard() as typed, Live(console=console, screen=True, auto_refresh=False) as live:
            while b"q" not in typed().lower():
                tally.advance(time.monotonic())
                view = screen(tally, endpoint, *console.size, console.options.ascii_only)
                live.update(view, refresh=True)
                _gather(subscriber, tally, time.monotonic() + _REFRESH)


def _gather(subscriber: Subscriber, tally: Tally, deadline: float) -> None:
    while (left := deadline - time.monotonic()) > 0:
        if (event := subscriber.receive(left)) is not None:
            tally.add(event)


@contextmanager
def _keyboard() -> Iterator[Callable[[], bytes]]:
    """Yield a function that returns the keys pressed since its last call. They are not echoed."""
    if not os.isatty(0):
        yield bytes
        return
    settings = termios.tcgetattr(0)
    try:
        tty.setcbreak(0)
        yield lambda: os.read(0, 256) if select.select([0], [], [], 0)[0] else b""
    finally:
        termios.tcsetattr(0, termios.TCSAFLUSH, settings)
