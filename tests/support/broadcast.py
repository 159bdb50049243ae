"""A real publisher that holds given reports for the first subscriber."""

import threading
from contextlib import contextmanager

from gmac_core import Network
from gmac_core.wire.publisher import Publisher
from gmac_core.wire.report import Report


def report(frame, messages=(), *, ok=True, **fields):
    """Return a frame's report from {device: message}, for a network of 256 devices."""
    messages = dict(messages)
    fields = {"run": "a", "sequence": frame, "device_count": 256, "ebn0_db": 4.0, **fields}
    confidence = fields.pop("confidence", [1.0] * len(messages))
    return Report(frame, ok, list(messages), list(messages.values()), confidence, **fields)


@contextmanager
def broadcasting(reports, **options):
    """Yield the endpoint at which `reports` wait."""
    publisher = Publisher(Network(), "tcp://127.0.0.1:0", lossless=True, **options)
    endpoint = publisher.open()
    publisher.publish(reports)
    finished = threading.Event()

    def serve():
        while not finished.wait(0.01):
            publisher.publish()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield endpoint
    finally:
        finished.set()
        thread.join()
        publisher.close()
