"""Telling a host that has nothing to do from one that the machine has not let run."""

import os
import time


def asleep(pid):
    """Whether every thread of a process waits for something, and none has just woken another."""
    clock = ~pid << 3 | 2  # Linux's clock of a process's CPU time
    try:
        before = time.clock_gettime_ns(clock)
        return _all_sleep(pid) and _all_sleep(pid) and time.clock_gettime_ns(clock) == before
    except OSError:
        return False


def _all_sleep(pid):
    for thread in os.listdir(f"/proc/{pid}/task"):
        with open(f"/proc/{pid}/task/{thread}/stat", "rb", buffering=0) as file:
            if not file.read(512).rpartition(b") ")[2].startswith(b"S"):
                return False
    return True
