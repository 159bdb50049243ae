"""Runs a flowgraph until it is told to stop or fails, and never waits for it without a limit."""

import os
import threading
import time
from collections.abc import Callable, Iterable, Sequence

from gnuradio import gr
from gnuradio.gmac._failures import raise_failure, record_failure

from gmac_cli import interrupts, output
from gmac_cli.service.watchdog import Watchdog

POLL = 0.05  # seconds
STOP_LIMIT = 30.0  # seconds that the blocks get to stop


def supervise(
    top: gr.top_block,
    watchdogs: Sequence[Watchdog],
    status: Callable[[], str],
    status_interval: float,
    is_done: Callable[[], bool] = lambda: False,
    left_over: Callable[[], Iterable[str]] = tuple,
) -> None:
    """Run `top` until `is_done`, or raise why it was stopped: a signal or a failure.

    `is_done` is called every `POLL` seconds, and `status` gives a line for the log. `left_over`
    gives its last lines, even if the flowgraph hangs.
    """
    stopping = threading.Event()
    # A driver that throws as its stream opens leaves start() waiting for ever.
    runner = threading.Thread(target=_run, args=(top, stopping), name="gmac-runner", daemon=True)
    with interrupts.deferred() as signals:
        runner.start()
        try:
            _watch(watchdogs, status, status_interval, lambda: bool(signals) or is_done())
        except Exception as error:
            output.note(f"stopping: {error}")
            raise
        finally:
            stopping.set()
            runner.join(STOP_LIMIT)
            hangs = runner.is_alive()
            end = f"gmac: the flowgraph did not stop in {STOP_LIMIT:g} s;" if hangs else "stopped:"
            for line in f"{end} {status()}", *left_over():
                output.note(line)
            if hangs:
                os._exit(1)  # the interpreter would wait for it too
        raise_failure()


def _run(top: gr.top_block, stopping: threading.Event) -> None:
    try:
        top.start()
    except Exception as error:
        record_failure(error)
    stopping.wait()
    top.stop()
    top.wait()


def _watch(
    watchdogs: Sequence[Watchdog],
    status: Callable[[], str],
    status_interval: float,
    is_done: Callable[[], bool],
) -> None:
    due = None
    while not is_done():
        time.sleep(POLL)
        raise_failure()
        for watchdog in watchdogs:
            watchdog.check(POLL)
        if due is None and watchdogs[0].has_moved:
            output.note("running")
            due = time.monotonic() + status_interval
        elif due is not None and time.monotonic() >= due:
            output.note(f"status: {status()}")
            due = time.monotonic() + status_interval
