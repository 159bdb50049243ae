"""`PacketDecoder` on a secure network: what it rejects is cancelled and counted, and no more."""

from dataclasses import replace

import numpy as np
import pytest

from gmac_core import Encoder, PacketDecoder
from gmac_core.impairments.uplink import channel_for
from gmac_core.packets.coded.keyring import Keyring
from gmac_core.packets.coded.repeats import MAX_COPIES, REPEAT_WINDOW
from gmac_core.packets.sender import segment
from gmac_core.scoring.traffic import Traffic
from support.secure import KEY, KINDS, SECURE, altered, hostile_run, key_of, sealed, slot_of
from support.slots import slot_results

RADIO = replace(SECURE, channel="radio", codebook="constant-envelope")
SIXTEEN = replace(SECURE, devices=32, channel_uses=1024, packet_bytes=16, packet_frames=32)
both_channels = pytest.mark.parametrize("network", [SECURE, RADIO], ids=["coherent", "radio"])


def decoder_of(network, **more):
    return PacketDecoder(network, keys={d: key_of(d) for d in range(network.devices)}, **more)


def heard(decoder, words, ebn0_db=12.0, seed=0):
    frames = channel_for(decoder.network, ebn0_db, seed=seed).frames(
        slot_of(decoder.network, words)
    )
    (result,) = slot_results(decoder, frames)
    return result


def clean(counter, payload=b"ok"):
    return Encoder(SECURE).device_codewords(3, sealed(SECURE, 3, counter, payload)).view("f4")


@pytest.mark.parametrize("engine", ["tuned", "reference"])
@both_channels
def test_each_kind_is_counted_by_its_cause_and_leaves_no_trace(network, engine):
    decoder = decoder_of(network, counters={1: 4, 4: 9}, engine=engine)
    decoder.keyring.revoked |= {5, 6}
    del decoder.keyring.keys[6], decoder.keyring.keys[7]
    words = {device: sealed(network, device, 5) for device in range(8)}
    words |= {2: altered(network, words[2], 20), 3: sealed(network, 3, 5, key=KEY)}
    result = heard(decoder, words)
    assert [(one.device, one.payload, one.counter) for one in result.receptions] == [
        (0, b"ok", 5),
        (1, b"ok", 5),
    ]
    assert result.rejected == {"forged": [2, 3], "replayed": [4], "revoked": [5, 6], "unknown": [7]}
    assert decoder.rejected == {"forged": 2, "replayed": 1, "revoked": 2, "unknown": 1}
    assert (result.ok, result.undecoded) == (True, 0)
    assert (result.frame_result().messages[:, 2:] == -1).all()
    assert np.isnan(decoder.delays[2:]).all()
    assert np.isfinite(decoder.delays[:2]).all() == (network is RADIO)
    decoder.reset()
    assert decoder.keyring.counters == {0: 5, 1: 5, 4: 9}
    assert decoder.keyring.revoked == {5, 6}


@pytest.mark.parametrize(("channel", "ebn0_db"), [("coherent", 4.0), ("radio", 7.5)])
@pytest.mark.parametrize("louder_db", [0, 25])
def test_honest_senders_lose_nothing_to_three_times_as_many_forgers(channel, ebn0_db, louder_db):
    network = replace(SIXTEEN, channel=channel)
    air, sweeps = channel_for(network, ebn0_db, seed=1), []
    frames = air.frames(slot_of(network, {d: sealed(network, d, 0) for d in range(8)}))
    rest = slot_of(network, {d: sealed(network, d, 0) for d in range(8, 32)})
    loud = Encoder(network).frames(rest).view(frames.dtype) * 10 ** (louder_db / 20)
    for known in 32, 8:
        decoder = decoder_of(network)
        decoder.keyring.keys |= dict.fromkeys(range(known, 32), KEY)
        (result,) = slot_results(decoder, (frames + loud).astype(frames.dtype))
        assert [one.device for one in result.delivered] == list(range(known))
        assert result.ok
        sweeps.append(result.sweeps)
    assert result.rejected == {"forged": list(range(8, 32))}
    assert sweeps[1] <= sweeps[0] + 3


@both_channels
def test_a_slot_of_forgers_alone_is_sound_and_teaches_no_level(network):
    decoder = decoder_of(network)
    forged = heard(decoder, {d: sealed(network, d, 0, key=KEY) for d in range(1, 9)}, 30.0)
    assert (forged.ok, forged.receptions, len(forged.rejected["forged"])) == (True, [], 8)
    assert np.isnan(forged.gains).all()
    # Had the decoder learned that slot's low noise, this one would seem to hold a crowd.
    assert heard(decoder, {}, 10.0).ok


def test_copies_are_counted_apart_until_they_are_too_many_too_late_or_not_the_last():
    decoder, size = decoder_of(SECURE), SECURE.packet_frames

    def fate(slot, *packet):
        (result,) = decoder.feed(range(slot * size, (slot + 1) * size), clean(*packet))
        assert result.ok
        assert (result.frame_result().messages >= 0).any() == bool(result.delivered)
        return (
            "copy"
            if result.copies == [3]
            else "".join(result.rejected) or result.delivered[0].counter
        )

    assert [fate(slot, 7) for slot in range(MAX_COPIES + 1)] == [
        7,
        *["copy"] * (MAX_COPIES - 1),
        "replayed",
    ]
    assert [fate(20, 8), fate(21, 7), fate(22, 8, b"else")] == [8, "replayed", "replayed"]
    assert [fate(20 + REPEAT_WINDOW, 8), fate(21 + REPEAT_WINDOW, 8)] == ["copy", "replayed"]
    assert (decoder.copies, decoder.rejected) == (MAX_COPIES, {"replayed": 4})


def test_a_device_unheard_for_ten_thousand_packets_or_far_more_is_accepted_again():
    decoder, counters = decoder_of(SECURE), [30_000, 40_001, 40_002, 170_000]
    results = [heard(decoder, {3: sealed(SECURE, 3, counter)}) for counter in counters]
    assert [result.delivered[0].counter for result in results] == counters


def test_a_device_is_revoked_on_a_network_without_security_too():
    decoder = PacketDecoder(network := replace(SECURE, secure=False))
    decoder.keyring.revoked.add(2)
    result = heard(decoder, {device: segment(network, device, b"ok") for device in (1, 2)})
    assert ([one.device for one in result.receptions], result.rejected) == ([1], {"revoked": [2]})


def loss_of(network, ebn0_db, erased=0):
    """Return the packets that are lost of 128, and the decoder."""
    traffic, count = Traffic(network, senders=32), 4 * network.packet_frames
    frames = channel_for(network, ebn0_db, seed=2).frames(traffic.messages(0, count))
    frames[np.arange(count) % network.packet_frames < erased] = np.nan
    decoder = PacketDecoder(network, keys={})
    decoder.keyring = Keyring(traffic.keys)
    return len(set(traffic.packets(0, count)) - set(decoder.decode(frames))), decoder


@pytest.mark.parametrize(("frames", "ebn0_db", "erased"), [(25, 1.5, 0), (32, 4.0, 9)])
def test_honest_packets_that_are_lost_are_seldom_counted_as_forged(frames, ebn0_db, erased):
    """With so little parity left, belief propagation often ends on a wrong word."""
    lost, decoder = loss_of(replace(SIXTEEN, packet_frames=frames), ebn0_db, erased)
    assert lost > 20
    assert decoder.rejected.total() <= 0.05 * lost


def test_security_costs_under_six_tenths_of_a_decibel():
    without, _ = loss_of(replace(SIXTEEN, secure=False), 1.0)
    assert 0 < loss_of(SIXTEEN, 1.6)[0] < without


def test_no_hostile_packet_is_delivered_by_a_station_that_is_killed_again_and_again(tmp_path):
    decoder_of(SECURE)  # so that no station has to load the kernels
    counts = hostile_run(SECURE, tmp_path / "register.db", 400, kill_every=7, ebn0_db=12.0)
    assert counts["false"] == 0
    assert counts["delivered"] == counts["honest"] > 100
    assert counts["as forged"] == sum(counts[kind] for kind in KINDS[:3])
    assert counts["kills"] >= 4
    assert counts["as replayed"] > 3 * SECURE.devices
