"""A device on an unfriendly radio: faint leakage, stalls, overflows and a station that goes."""

import dataclasses

import numpy as np
import pytest

from gmac_core.device.loop_delay import PROBE_BOOSTS_DB
from gmac_core.device.radio import MAX_POWER_DBFS
from support.air import LAYOUT, PERIOD, RATE, beacons, noise
from support.radio_host import BEACON, CODED, UPLINK, Host

THIN = dataclasses.replace(CODED, beacon_interval=4)
PAYLOADS = [b"one", b"two", b"three", b"four"]
LEAD = 0.05


def sending(seconds, network=THIN, payloads=PAYLOADS, **settings):
    host = Host(seconds, network, **settings)
    for payload in payloads:
        host.device.put(payload)
    return host


def finish(host, seconds):
    """Return the payloads that arrive by the time that the device has none waiting."""
    assert host.run(seconds, until=lambda: not host.device.waiting), host.states
    host.run(0.05)
    return [payload for _, payload in host.packets()]


def probe_powers_db(host):
    probes = [t.burst.samples for _, t in host.transmissions if not t.sent]
    return [10 * np.log10(np.sum(np.abs(probe) ** 2) / 4 / LAYOUT.beacon) for probe in probes]


@pytest.mark.parametrize(("ebn0_db", "leak_db"), [(10, 0), (10, -5), (13, 40)])
def test_packets_arrive_once_on_a_cable_where_the_uplink_is_far_under_the_noise(ebn0_db, leak_db):
    host = sending(3, ebn0_db=ebn0_db, leak_db=leak_db)
    assert finish(host, 2.9) == PAYLOADS
    assert host.states == ["no_beacon", "measuring", "ok"]


def test_a_radio_that_hears_itself_well_probes_at_the_uplinks_power():
    host = sending(1, leak_db=30)
    host.run(0.9)
    assert probe_powers_db(host) == pytest.approx([20 * np.log10(UPLINK)], abs=0.5)


@pytest.mark.parametrize("max_power_db", [MAX_POWER_DBFS, -25])
def test_a_deaf_radios_probes_rise_only_so_far_and_grow_rare(max_power_db):
    host = sending(2, leak_db=-60, max_power_db=max_power_db, lead=0.01)
    host.run(1.3)
    loudest = min(20 * np.log10(UPLINK) + PROBE_BOOSTS_DB[-1], max_power_db)
    assert max(probe_powers_db(host)) == pytest.approx(loudest, abs=0.5)
    assert max(probe_powers_db(host)) < max_power_db + 0.05
    assert len(host.transmissions) == 10  # of 29 at a steady pace
    assert (host.device.state, host.device.waiting) == ("measuring", 4)


RADIOS = {
    "deep and silent, with faint bursts": {"ebn0_db": 10, "leak_db": -5},
    "shallow": {"depth": 32_768},
    "shallow and silent": {"depth": 32_768, "tells": False},
    "timed": {"depth": 32_768, "timed": True},
    "timed and half-duplex": {"depth": 32_768, "timed": True, "loop_delay": 301 / RATE},
}


@pytest.mark.parametrize("radio", RADIOS)
def test_a_stall_in_mid_packet_loses_nothing_and_leaves_no_latency(radio):
    host = sending(8, **RADIOS[radio])
    assert host.run(2, until=lambda: sum(bool(t.sent) for _, t in host.transmissions) > 28)
    host.run(2, stalled=True)
    resumed = host.time
    finish(host, 4.9)
    packets = host.packets()
    assert list(dict.fromkeys(payload for _, payload in packets)) == PAYLOADS
    assert len(packets) <= len(PAYLOADS) + 1
    assert packets[-1][0] - resumed < 3.5
    assert host.queue_end - host.now < 2.1 * LEAD * RATE
    assert host.states[-1] == "ok"


def test_a_stream_that_pauses_to_shed_latency_still_grows_whenever_samples_come():
    host, ends = sending(2, leak_db=20), []
    assert host.run(1, until=lambda: any(t.sent for _, t in host.transmissions))
    host.run(0.3, stalled=True)
    host.run(1, until=lambda: ends.append(host.device.stream_end))
    assert host.states[-2:] == ["timing_lost", "ok"]
    assert 0 < min(np.diff(ends)) < 10


def test_a_stall_that_an_idle_device_cannot_notice_costs_no_packet():
    host = sending(8, payloads=[], leak_db=20)
    host.run(0.6)
    host.run(2, stalled=True)
    host.run(0.5)
    asked = host.time
    host.device.put(b"late")
    assert finish(host, 5) == [b"late"]
    assert host.time - asked < 3.6
    assert host.states[-3:] == ["ok", "timing_lost", "ok"]
    mistimed = sum(bool(t.sent) for _, t in host.transmissions) - CODED.packet_frames
    assert 0 < mistimed <= LEAD * RATE / PERIOD + 5


def test_a_packet_that_went_out_while_the_station_was_gone_is_sent_again():
    host = sending(3, payloads=[b"once"], leak_db=20)
    assert host.run(2, until=lambda: any(t.sent for _, t in host.transmissions))
    gone = host.now + int(LEAD * RATE) + 5 * PERIOD
    restart = gone + int(0.5 * RATE) + 1234
    host.downlink[restart:] = host.downlink[: len(host.downlink) - restart].copy()
    host.downlink[gone:restart] = 0
    assert not host.run(0.55, until=lambda: not host.device.waiting)
    assert host.device.state == "no_beacon"
    host.transmissions.clear()
    assert host.run(1.5, until=lambda: not host.device.waiting)
    frames = [t.sent.frame for _, t in host.transmissions if t.sent]
    assert frames == list(range(frames[0], frames[0] + CODED.packet_frames))


@pytest.mark.parametrize(("lead", "state"), [(0.05, "ok"), (0.8, "unsteady")])
def test_a_device_that_plans_further_ahead_than_it_can_foresee_falls_silent(lead, state):
    device = Host(0, lead=lead, timed=True, loop_delay=0.0).device
    samples = BEACON * beacons(int(lead * RATE / PERIOD) + 70, CODED)
    samples += noise(len(samples), 2 * BEACON)  # 0 dB a chip
    device.feed(samples[: -25 * PERIOD])
    device.put(b"waits")
    sent = device.feed(samples[-25 * PERIOD :])
    assert (device.state, bool(sent)) == (state, state == "ok")
