"""Signals, reports and subscribers for tests of the path from samples to subscribers."""

import time
from contextlib import closing, contextmanager

import numpy as np
import zmq

from gmac_core import Encoder, Network
from gmac_core.impairments.awgn import Channel
from gmac_core.packets.sender import segment
from gmac_core.units import as_complex
from gmac_core.wire.publisher import Publisher
from gmac_core.wire.report import Report

ANY_PORT = "tcp://127.0.0.1:0"
TIMEOUT = 120
SMALL = Network(devices=4, bits=8, channel_uses=256)
LENGTH = SMALL.channel_uses // 2


def received(messages, network=SMALL):
    """Return the real frames (n, M) for messages, with noise too weak to cause an error."""
    return (
        Channel(network, 20.0)
        .apply(Encoder(network).frames(messages).ravel())
        .reshape(len(messages), -1)
    )


def traffic(frames, network=SMALL):
    """Return random messages (n, D) and their flat complex samples."""
    shape = frames, network.devices
    messages = np.random.default_rng(frames).integers(0, 1 << network.bits, shape)
    return messages, as_complex(received(messages, network)).ravel()


def packet_samples(payloads, network=SMALL):
    """Return the complex samples in which device d sends payloads[d]. All are equally long."""
    columns = [segment(network, device, payload) for device, payload in enumerate(payloads)]
    return as_complex(received(np.stack(columns, axis=1), network)).ravel()


def report(frame, heard=(0, 1), *, ok=True, **fields):
    """Return a report from {device: message}, or from devices that send their number plus one."""
    if not isinstance(heard, dict):
        heard = {device: device + 1 for device in heard if ok}
    usual = {"run": "a", "sequence": frame, "device_count": 256, "ebn0_db": 4.0}
    usual["confidence"] = [1.0] * len(heard)
    return Report(frame, ok, list(heard), list(heard.values()), **usual | fields)


def take(subscriber, count):
    """Return a subscriber's next events."""
    events = [subscriber.receive(TIMEOUT) for _ in range(count)]
    assert None not in events
    return events


def until(condition):
    """Wait for something that gives no signal of its own."""
    deadline = time.monotonic() + TIMEOUT
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


@contextmanager
def raw_socket(kind, **options):
    """Yield a plain ZeroMQ socket with these options."""
    with zmq.Context() as context, context.socket(kind) as socket:
        for name, value in {"linger": 0, "rcvtimeo": 1000 * TIMEOUT, **options}.items():
            setattr(socket, name, value)
        yield socket


@contextmanager
def stalled_subscriber(endpoint):
    """Yield a socket that subscribes to frames and has next to no room for them."""
    with raw_socket(zmq.SUB, rcvhwm=1, rcvbuf=4096, subscribe=b"gmac.frame") as socket:
        socket.connect(endpoint)
        yield socket


@contextmanager
def mock_receiver():
    """Yield an XPUB socket and its endpoint. It sends no statuses."""
    with raw_socket(zmq.XPUB, sndhwm=0) as socket:
        socket.bind(ANY_PORT)
        yield socket, socket.last_endpoint.decode()


def subscription(socket):
    """Wait for a mock receiver's next notice that is about reports, and return it."""
    return next(notice for notice in iter(socket.recv, None) if b"status" not in notice)


@contextmanager
def broadcasting(reports, **options):
    """Yield the endpoint of a real publisher that holds `reports` for its first subscriber."""
    with closing(Publisher(Network(), ANY_PORT, lossless=True, **options)) as publisher:
        publisher.open()
        publisher.publish(reports)
        yield publisher.endpoint
