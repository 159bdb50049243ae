import re
import subprocess
import sys
from pathlib import Path

import pytest

SOAK = Path(__file__).parents[2] / "benchmarks" / "town_soak.py"


@pytest.mark.long
def test_every_logged_packet_reaches_mqtt_though_station_bridge_and_broker_are_killed(tmp_path):
    size = "--devices", "128", "--channel-uses", "256", "--packet-bytes", "4", "--packets", "200"
    # So short a run is all warm-up, and says nothing of memory.
    flags = "--rounds", "0", "--max-growth", "inf", "--folder", tmp_path
    done = subprocess.run([sys.executable, SOAK, *size, *flags], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Killed station, bridge, broker" in done.stdout
    assert re.search(r"station runs +2\n(.*\n)*missing +0\n", done.stdout)
