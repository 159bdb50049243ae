"""Registers, packet logs, and what befalls their files."""

import resource
import sqlite3
from contextlib import closing, contextmanager

from gmac_core.storage.packet_log import PacketLog
from gmac_core.storage.register import Register
from gmac_core.wire.report import PacketReport


def new_register(path, count=3, **settings):
    """Make a register of sensor-0000 and so on, and return its keys."""
    with Register(path, create=True) as register:
        register.add(count=count, **settings)
        return register.keys()


def entries(path):
    with Register(path, read_only=True) as register:
        return register.entries()


def logged(path):
    """Return all packets of a log."""
    with PacketLog(path, read_only=True) as log:
        return [packet for _, packet in log.read(0, 10**9)]


def packet(sequence, device=1, **fields):
    usual = {"payload": b"%d" % sequence, "run": "a", "time": 2e9 + sequence, "network": "n"}
    return PacketReport(device, 16 * sequence, sequence=sequence, **usual | fields)


def run_sql(path, script):
    with closing(sqlite3.connect(path)) as connection:
        connection.executescript(script)


@contextmanager
def locked(path, how="IMMEDIATE"):
    """Hold a file's write lock, as an import does."""
    with closing(sqlite3.connect(path, isolation_level=None)) as connection:
        connection.execute(f"BEGIN {how}")
        yield


@contextmanager
def full_disk(room=0):
    """Have the kernel refuse this process any write past `room` bytes of a file."""
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (room, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)
