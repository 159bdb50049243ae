"""A device's settings file. See docs/reference/settings-file.md."""

from functools import partial
from pathlib import Path

from gnuradio import gmac

from gmac_cli.service import settings_file
from gmac_cli.service.keys import CARRIER_OFFSET, RADIO, STATUS, UHD, level, parameter, real, whole
from gmac_cli.service.settings_file import Key, Schema, Values, file_path, naming
from gmac_core import checks
from gmac_core.air.period import on_radio, samples_per_chip
from gmac_core.device import credentials_file
from gmac_core.device.radio import LEAD, MAX_LEAD
from gmac_core.device.slot_outbox import MAX_COPIES
from gmac_core.errors import InputError
from gmac_core.network.limits import MAX_DEVICES
from gmac_core.network.model import Network
from gmac_core.packets.coded.repeats import REPEAT_WINDOW

SOAPY_LEAD = 0.1  # seconds; a stream has the sink's buffers to cover too

_device = partial(parameter, gmac.device)

# These go to `device` as they are.
SENDING = (
    _device("device_file", file_path, "A device's file from gmac devices.", "pump.toml"),
    _device("power_sum_db", level, "The power sent plus the beacon's as heard, in dBFS."),
    _device("max_power_db", level, "The highest power that is sent, in dBFS."),
    _device("duty_cycle", real(0, 1), "The share of the time for which the device may send."),
    _device("copies", whole(1, MAX_COPIES), "How often each packet is sent."),
    _device("spread_slots", whole(1, REPEAT_WINDOW), "A packet takes one of so many next slots."),
    _device("loop_delay", real(-MAX_LEAD, MAX_LEAD), "In seconds, if it is not measured.", 5e-5),
    _device(*CARRIER_OFFSET),
)

DEVICE: Schema = {
    "": (
        *SENDING,
        Key("network", file_path, "", "Without a device_file: the network.", "network.toml"),
        Key("number", whole(0, MAX_DEVICES - 1), None, "With network: the device's number.", 0),
        Key(
            "lead",
            real(0, MAX_LEAD),
            None,
            f"Seconds for the host's latency: by default {LEAD} with UHD, else {SOAPY_LEAD}.",
            0.2,
        ),
        STATUS,
    ),
    "radio": RADIO,
}


def starter() -> str:
    """Return a settings file to start from."""
    heading = "A gr-gmac device. Run it with: gmac device FILE"
    return settings_file.starter(heading, DEVICE, {})


def load(path: Path) -> tuple[Values, Network]:
    """Return the checked settings and their network. Nothing is locked or opened for writing."""
    settings = settings_file.read(path, DEVICE)
    with naming(f"{path}: "):
        if (table := settings["radio"]) is None:
            raise InputError("has no [radio] table; see a starter file, which --new writes")
        network, settings["number"] = _identity(settings)
        samples_per_chip(on_radio(network), table["sample_rate"])
    if settings["lead"] is None:
        settings["lead"] = LEAD if table["driver"] == UHD else SOAPY_LEAD
    return settings, network


def _identity(settings: Values) -> tuple[Network, int]:
    has_network, has_number = bool(settings["network"]), settings["number"] is not None
    if settings["device_file"]:
        if has_network or has_number:
            raise InputError("device_file has the network and the number; remove those two keys")
        stored = credentials_file.read(settings["device_file"])
        return stored.network, stored.device
    if not (has_network and has_number):
        raise InputError("names no device; set device_file, or both network and number")
    network = Network.load(settings["network"])
    if network.secure:
        raise InputError("a secure network needs a key; set device_file to a file of gmac devices")
    return network, checks.integer("number", settings["number"], 0, network.devices - 1)
