import subprocess
import sys

import pytest

from gmac_core.wire.subscriber import Subscriber
from support.flowgraph import TIMEOUT
from support.grc import compile_example


@pytest.mark.long
def test_the_twin_delivers_both_devices_packets_without_a_terminal(tmp_path):
    endpoint = f"ipc://{tmp_path}/twin"
    command = [sys.executable, compile_example("radio_twin", tmp_path), "--endpoint", endpoint]
    heard = set()
    with (
        Subscriber(endpoint, frames=False, packets=True) as subscriber,
        subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=subprocess.DEVNULL) as twin,
    ):
        try:
            while len(heard) < 2 and (packet := subscriber.receive(TIMEOUT)):
                heard.add((packet.device, packet.payload))
                assert (packet.frame % 32, packet.ebn0_db) == (31, pytest.approx(13, abs=2))
        finally:
            twin.terminate()
    assert heard == {(0, b"hello"), (1, b"hello")}
    assert twin.returncode == 0
