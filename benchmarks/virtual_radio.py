"""The shipped Soapy flowgraphs on each profile of the virtual radio: delivery, power and faults.

    python benchmarks/virtual_radio.py [--profile lime] [--packets 200] [--sample-rate 1e6]

It needs g++ and SoapySDR's headers. All times are air time, so the machine's load does not count.
"""

import argparse
import statistics
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))

from support.virtual_radio import PROFILES
from support.virtual_radio.site import CABLE, FAULTS, Site, compile_examples

PAYLOAD_BITS = 128  # of the examples' network


def measure_delivery(site: Site, packets: int) -> None:
    first = site.add_device(ppm=20, **CABLE)
    power_sum = site.set_power_sum(0)
    site.add_device({"power_sum": power_sum}, ppm=-20, **CABLE)
    site.delivered(1)
    before, each = first.energy, packets // 2
    arrived = [packet for device in site.delivered(each) for packet in device]
    levels = [packet.ebn0_db for packet in arrived]
    true = site.packet_ebn0_db(first, (first.energy - before) / (each - 1), PAYLOAD_BITS)
    print(f"  power_sum by the cable procedure: {power_sum:.1f} dB")
    print(f"  arrived: {len(arrived)} of {2 * each}")
    print(
        f"  Eb/N0: reported {min(levels):.1f} to {max(levels):.1f} dB, "
        f"mean {statistics.mean(levels):.1f}; on the air, with probes, {true:.1f}"
    )
    print(f"  beacon on: {site.station.on_air / site.air.time:.2%}", flush=True)


def measure_recovery(site: Site) -> None:
    for name, radio in ("device", site.devices[0]), ("station", site.station):
        for kind in FAULTS:
            if kind != "restart" or radio is site.station:
                seconds = site.recovery({radio: kind}, in_a_row=3)
                print(f"  {name} {kind}: back after {seconds:.1f} s", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--profile", choices=PROFILES, action="append")
    parser.add_argument("--packets", type=int, default=200)
    parser.add_argument("--sample-rate", type=float, default=1e6)
    options = parser.parse_args()
    if options.packets < 4:
        parser.error(f"--packets {options.packets} is too few; use at least 4")
    with tempfile.TemporaryDirectory() as folder:
        scripts = compile_examples(folder)
        for profile in options.profile or PROFILES:
            print(f"{profile} at {options.sample_rate:,.0f} samples a second", flush=True)
            with Site(scripts, folder, profile, options.sample_rate, **CABLE) as site:
                measure_delivery(site, options.packets)
                measure_recovery(site)


if __name__ == "__main__":
    main()
