import dataclasses
from fractions import Fraction

import numpy as np
import pytest

from gmac_core import Decoder, Network
from gmac_core.device.radio import RadioDevice
from gmac_core.errors import InputError
from gmac_core.packets.sender import segment
from gmac_core.radio.burst import Timeline
from gmac_core.radio.frontend import FrontEnd
from gmac_core.radio.lock import HOLDOVER
from support.air import NETWORK, PERIOD, RATE, beacons, chunks, heard, read_at, turned

LEAD = 0.01  # two periods, once rounded up
DOWNLINK = beacons(40)


def device(network=NETWORK, **keys):
    made = RadioDevice(network, 3, RATE, **{"lead": LEAD, "loop_delay": 0.0, **keys})
    if not keys.get("packets"):
        made.outbox.put(np.arange(200))
    return made


def on_air(transmissions, count):
    timeline = Timeline()
    for transmission in transmissions:
        timeline.add(transmission.burst)
    return timeline.read(count)


def decode(uplink):
    frames = FrontEnd(NETWORK, RATE, start_time=0.0, max_range=0).feed(heard(uplink, snr_db=70))
    return Decoder(dataclasses.replace(NETWORK, activity="sporadic")).decode(
        [frame.chips for frame in frames]
    )


@pytest.mark.parametrize("ppm", [-20, 20])
def test_a_cheap_crystal_is_corrected_to_within_the_decoders_reach(ppm):
    hertz, start, rate = -868 * ppm, 777.7, 1 + ppm * 1e-6
    received = heard(DOWNLINK, ppm=ppm, hertz=hertz, start=start, gain=0.03, snr_db=10)
    sent = device().feed(received)
    baseband = turned(on_air(sent, len(received)), -hertz)
    result = decode(read_at(baseband, (np.arange(len(DOWNLINK)) - start) * rate))
    frames = [t.sent.frame for t in sent if t.sent.frame < 40]
    assert frames == list(range(6, 40))
    assert result.messages[frames, 3].tolist() == list(range(34))
    assert np.abs(result.delay[frames, 3]).max() < 0.06
    assert np.abs(result.frequency[frames, 3]).max() < 0.03
    assert sent[-1].sent.carrier_offset == pytest.approx(hertz, abs=1)
    assert sent[-1].sent.clock_ppm == pytest.approx(ppm, abs=5)


@pytest.mark.parametrize(
    ("heard_db", "sent_db", "state"), [(-10, -50, "ok"), (-40, -20, "ok"), (-60, -9, "limited")]
)
def test_power_inverts_the_path_up_to_the_maximum(heard_db, sent_db, state):
    made = device()
    last = made.feed(heard(DOWNLINK[: 10 * PERIOD], gain=10 ** (heard_db / 20)))[-1]
    measured = 10 * np.log10(np.sum(np.abs(last.burst.samples) ** 2) / (4 * 512))
    assert (measured, last.sent.power_db) == pytest.approx((sent_db, sent_db), abs=0.1)
    assert made.state == state


def test_power_follows_the_networks_profile():
    network = dataclasses.replace(NETWORK, power_profile=[(3, 0.0), (5, 6.0)])
    last = device(network).feed(heard(DOWNLINK[: 8 * PERIOD], gain=0.1))[-1]
    assert last.sent.power_db == pytest.approx(-40 + 10 * np.log10(8 / (5 + 3 / 3.98)), abs=0.1)


def test_it_goes_silent_without_the_beacon_and_its_messages_wait():
    downlink = DOWNLINK.copy()
    downlink[10 * PERIOD : 25 * PERIOD] = 0
    received, made = heard(downlink), device()
    sent = made.feed(received[: 20 * PERIOD])
    assert made.state == "no_beacon"
    assert sent[-1].sent.frame == 9 + HOLDOVER + 2
    sent += made.feed(received[20 * PERIOD :])
    assert [t.sent.frame for t in sent if t.sent.frame > 13] == list(range(30, 42))
    assert [t.sent.message for t in sent] == list(range(len(sent)))


@pytest.mark.parametrize("lead", [0.0, 0.05])
def test_every_burst_is_ready_by_the_lead_and_timed_on_the_radios_clock(lead):
    made, epoch, count = device(lead=lead), 1_800_000_000 + Fraction(1, 3), 0
    for index, chunk in enumerate(chunks(heard(DOWNLINK[: 12 * PERIOD], ppm=-20), 100)):
        for burst, time, _ in made.feed(chunk, None if index else epoch):
            assert 0 <= burst.position - 100 * index - lead * RATE < PERIOD + 100
            assert time == epoch + burst.position / Fraction(RATE)
            count += 1
    assert count == 9


def test_an_overflow_moves_no_burst_and_a_packet_keeps_its_frames():
    received, made = heard(DOWNLINK, hertz=5000), device(packets=True)
    made.outbox.put(b"twelve bytes")
    resume = 13 * PERIOD + 321
    sent = made.feed(received[: 10 * PERIOD + 2000], 0)
    sent += made.feed(received[resume:], resume / Fraction(RATE))
    whole, first = segment(NETWORK, 3, b"twelve bytes"), sent[0].sent.frame
    assert len(sent) == len(whole) - 3
    assert all(t.sent.message == whole[t.sent.frame - first] for t in sent)
    assert np.ptp([t.burst.position - t.sent.frame * PERIOD for t in sent]) <= 1


def run_with_leakage(made, downlink, delays):
    """Run a device whose transmit stream reaches the air, and its own receiver, late."""
    uplink, states = np.zeros(len(downlink) + 20 * PERIOD, complex), []
    for index, delay in enumerate(delays):
        period = slice(index * PERIOD, (index + 1) * PERIOD)
        for (position, samples), _, _ in made.feed(downlink[period] + 3 * uplink[period]):
            whole, part = divmod(position + delay, 1)
            late = read_at(samples, np.arange(len(samples)) - part)
            uplink[int(whole) : int(whole) + len(late)] += late
        states.append(made.state)
    return uplink[: len(downlink)], states


@pytest.mark.parametrize("delay", [-3.3, 47.6, 2.7 * PERIOD + 0.4])
def test_a_device_measures_its_own_loop_delay(delay):
    uplink, states = run_with_leakage(
        device(loop_delay=None), heard(DOWNLINK, gain=0.03), [delay] * 40
    )
    assert list(dict.fromkeys(states)) == ["no_beacon", "measuring", "ok"]
    result = decode(uplink)
    assert np.diff(result.messages[-10:, 3]).tolist() == [1] * 9
    assert np.abs(result.delay[-10:, 3]).max() < 0.05


def test_an_underflow_is_noticed_and_the_delay_is_measured_again():
    delays = [100.0] * 14 + [650.0] * 36
    uplink, states = run_with_leakage(
        device(loop_delay=None), heard(beacons(50), gain=0.03), delays
    )
    assert (states[13], states[20], states[-1]) == ("ok", "timing_lost", "ok")
    assert np.diff(decode(uplink).messages[-10:, 3]).tolist() == [1] * 9


def test_a_device_that_cannot_hear_itself_sends_only_probes():
    made = device(loop_delay=None)
    sent = made.feed(heard(DOWNLINK))
    assert [transmission.sent for transmission in sent] == [None] * 7
    assert (made.state, len(made.outbox)) == ("measuring", 200)


@pytest.mark.parametrize(
    ("keys", "text"),
    [
        ({"network": Network()}, 'use channel = "radio"'),
        ({"lead": -1}, "lead"),
        ({"loop_delay": 60}, "loop_delay"),
        ({"power_sum_db": np.inf}, "power_sum_db"),
    ],
)
def test_bad_parameters_are_refused(keys, text):
    with pytest.raises(InputError, match=text):
        device(**keys)
