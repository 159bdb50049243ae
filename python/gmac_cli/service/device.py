"""`gmac device`: one device on a radio, which sends the lines of standard input."""

import sys
from pathlib import Path

from gnuradio import gmac, gr

from gmac_cli.service.device_settings import SENDING, load
from gmac_cli.service.feeder import Feeder
from gmac_cli.service.keys import UHD
from gmac_cli.service.lines import LineReader
from gmac_cli.service.radios import Radio
from gmac_cli.service.settings_file import naming
from gmac_cli.service.supervisor import supervise


def run(path: Path, is_hex: bool) -> int:
    """Send the input's lines until it ends or a signal comes. Return how many were refused."""
    settings, network = load(path)
    table, top = settings["radio"], gr.top_block("gmac_device")
    with naming(f"{path}: "):
        block = gmac.device(
            network,
            table["sample_rate"],
            settings["number"],
            source="pdu",
            packets=True,
            timed=table["driver"] == UHD,
            lead=settings["lead"],
            **{key.name: settings[key.name] for key in SENDING},
        )
        radio = Radio(top, table)
    top.connect(radio.source, block, radio.sink)
    lines = LineReader(sys.stdin.fileno() if sys.stdin else None)
    feeder = Feeder(block, network, lines, is_hex)
    interval = settings["status_interval"]
    supervise(top, [radio.watchdog], feeder.status, interval, feeder.step, feeder.left_over)
    return feeder.refused
