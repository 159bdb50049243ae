"""The shipped Soapy examples, each in its own process, on one virtual air."""

import math
import subprocess
import sys
from contextlib import ExitStack
from pathlib import Path

from gmac_core.device.radio import POWER_SUM_DB
from gmac_core.wire.report import PacketReport
from gmac_core.wire.subscriber import Subscriber
from support.grc import EXAMPLES, grcc

from .air import VirtualAir

STATION, DEVICE = "base_station_soapy", "device_soapy"
# A 30 dB attenuator and a resistive combiner, which joins each radio to itself too
CABLE = {"loss_db": 20.0, "leak_db": 40.0}
CABLE_EBN0_DB = 15.0  # what docs/guides/radio.md aims at
FAULTS = {"stall": 2.0, "overflow": 0.05, "underflow": 0.05, "restart": 1.0}  # their seconds


def compile_examples(folder):
    """Compile both examples with the real grcc, and return the folder of their scripts."""
    done = grcc([EXAMPLES / f"{name}.grc" for name in (STATION, DEVICE)], folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return Path(folder)


class Site(ExitStack):
    """A base station and its devices, on radios of one profile. The air moves only in waits.

    Args:
        scripts: From `compile_examples`.
        folder: For the endpoint and the hosts' logs.
        interval: The seconds between a device's readings.
        station: The arguments of the station's `VirtualAir.radio`.

    Attributes:
        devices: Their radios, by device number.
        arrivals: For each device, {number of a reading: (air time of its arrival, its report)}.
    """

    def __init__(self, scripts, folder, profile, sample_rate, interval=0.5, **station):
        super().__init__()
        self._scripts, self._folder, self._profile = scripts, Path(folder), profile
        self._rate, self._interval, self._hosts = sample_rate, interval, {}
        self.endpoint, self.devices, self.arrivals = f"ipc://{folder}/station", [], []
        self.air = self.enter_context(VirtualAir(held=True))
        self._subscriber = self.enter_context(Subscriber(self.endpoint, frames=False, packets=True))
        self.station = self.air.radio(profile, **station)
        self.start(self.station)

    def add_device(self, parameters=None, **radio):
        """Plug in another radio, start a device on it with `parameters`, and return the radio."""
        self.devices.append(self.air.radio(self._profile, **radio))
        self.arrivals.append({})
        self.start(self.devices[-1], **parameters or {})
        return self.devices[-1]

    def start(self, radio, **parameters):
        """Start a radio's flowgraph, with no terminal."""
        if radio is self.station:
            name, own = STATION, {"endpoint": self.endpoint}
        else:
            name, own = DEVICE, {"number": self.devices.index(radio), "interval": self._interval}
        own |= {"driver": "virtual", "preset": radio.profile.driver, "dev_args": radio.arguments}
        own |= {"samp_rate": self._rate, **parameters}
        flags = [f"--{key.replace('_', '-')}={value}" for key, value in own.items()]
        command = [sys.executable, "-u", self._scripts / f"{name}.py", *flags]
        with (self._folder / f"{radio.serial}.log").open("a") as log:
            streams = {"stdin": subprocess.DEVNULL, "stdout": log, "stderr": log}
            self._hosts[radio] = self.air.start(radio, command, **streams)

    def stop(self, radio, *, kill=False):
        """End a radio's flowgraph with SIGTERM or SIGKILL, and return its exit status."""
        host = self._hosts.pop(radio)
        host.kill() if kill else host.terminate()
        return host.wait()

    def log(self, radio):
        """Return what a radio's hosts have printed."""
        return (self._folder / f"{radio.serial}.log").read_text(errors="replace")

    def wait_for(self, condition, seconds):
        """Collect packets until `condition()` holds, and return whether it did in time."""
        return self.air.wait_for(lambda: self._collect() or condition(), seconds)

    def _collect(self):
        for radio, host in self._hosts.items():
            assert host.poll() is None, self.log(radio)
        while event := self._subscriber.receive(0):
            if isinstance(event, PacketReport):
                number = int(event.payload.removeprefix(b"hello "))
                self.arrivals[event.device].setdefault(number, (self.air.time, event))

    def set_power_sum(self, device):
        """Follow the cable procedure for a device that runs as shipped. Return its `power_sum`."""
        radio, arrived = self.devices[device], self.arrivals[device]
        assert self.wait_for(lambda: arrived, 5), self.log(radio)
        power_sum = POWER_SUM_DB + CABLE_EBN0_DB - next(iter(arrived.values()))[1].ebn0_db
        assert self.stop(radio) == 0, self.log(radio)
        # What is still on the air or in the decoder was sent at the old power.
        self.wait_for(lambda: False, 0.5)
        arrived.clear()
        self.start(radio, power_sum=power_sum)
        return power_sum

    def packet_ebn0_db(self, radio, energy, bits):
        """Return the true Eb/N0 at the station of a packet that `radio` sends with this energy."""
        density = self.station.noise_dbfs - 10 * math.log10(self._rate)
        return 10 * math.log10(energy / bits) + self.station.gain_db_from(radio) - density

    def delivered(self, count):
        """Run until each device's first `count` readings are overdue. Return those that came."""

        def past():
            return all(max(arrived, default=-1) >= count - 1 for arrived in self.arrivals)

        self.wait_for(past, count * self._interval + 5)
        return [[got[n][1] for n in range(count) if n in got] for got in self.arrivals]

    def recovery(self, faults, in_a_row, patience=10.0):
        """Inject faults, {radio: kind}, that end together. Return how soon delivery is back.

        That is the air time from their end until every device has delivered a reading taken after
        it, the first of `in_a_row` with none missing.
        """
        left = max(FAULTS[kind] for kind in faults.values())
        for radio, kind in sorted(faults.items(), key=lambda fault: -FAULTS[fault[1]]):
            self.air.wait(left - FAULTS[kind])
            left = FAULTS[kind]
            if kind == "restart":
                self.stop(radio, kill=True)
            else:
                getattr(self.air, kind)(radio, left)
        self.air.wait(left)
        if self.station not in self._hosts:
            self.start(self.station)
        end, apart = self.air.time, self._interval * self._rate
        fresh = [math.ceil(radio.receiving.kept / apart) for radio in self.devices]

        def back(arrived, first):
            numbers = (n for n in sorted(arrived) if n >= first)
            starts = (n for n in numbers if all(n + k in arrived for k in range(in_a_row)))
            return next((arrived[n][0] for n in starts), math.inf)

        def latest():
            return max(map(back, self.arrivals, fresh))

        self.wait_for(lambda: latest() < math.inf, patience)
        return latest() - end
