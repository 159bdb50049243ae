import dataclasses

import numpy as np
import pytest

from gmac_core import Encoder, Network, PacketDecoder
from gmac_core.device.outbox import outbox_for
from gmac_core.device.queueing import OutboxFullError
from gmac_core.device.radio import RadioDevice
from gmac_core.device.slot_outbox import SlotOutbox
from gmac_core.errors import InputError
from gmac_core.packets.coded.repeats import REPEAT_WINDOW
from gmac_core.packets.sender import packet_code, segment
from support import air
from support.coded import CODED, SLOT

WORD = segment(CODED, 3, b"abc").tolist()


def holding(*payloads, network=CODED, device=3, **settings):
    outbox = SlotOutbox(network, device, **settings)
    for payload in payloads:
        outbox.put(payload)
    return outbox


def slots_used(outbox, count):
    return np.flatnonzero(outbox.take(count * SLOT)[::SLOT] >= 0).tolist()


def test_a_packet_waits_for_a_slot_in_whose_first_frame_the_device_is_ready():
    taken = holding(b"abc").take(3 * SLOT, np.arange(3 * SLOT) > SLOT - 5, first=5)
    assert taken.tolist() == [-1] * (2 * SLOT - 5) + WORD + [-1] * 5


def test_a_packet_keeps_its_places_across_lost_frames():
    outbox = holding(b"abc")
    assert outbox.take(4).tolist() == WORD[:4]
    assert outbox.take(SLOT, first=7).tolist() == WORD[7:] + [-1] * 7
    assert len(outbox) == 0


@pytest.mark.parametrize("resume", [5 * SLOT, 0])
def test_a_packet_that_was_cut_off_early_is_sent_again(resume):
    outbox = holding(b"abc")
    outbox.take(4)
    assert outbox.take(SLOT + 1, first=resume).tolist() == [*WORD, -1]


@pytest.mark.parametrize("lost", range(4, 9))
def test_a_packet_arrives_once_wherever_an_outage_cuts_it(lost):
    decoder, encoder, resent = PacketDecoder(CODED), Encoder(CODED), 0
    for start in range(1, SLOT - lost + 1):
        ready = ~np.isin(np.arange(2 * SLOT), range(start, start + lost))
        messages = holding(b"abc").take(2 * SLOT, ready)
        frames = encoder.device_codewords(3, messages)
        frames += np.random.default_rng(start).normal(0, 0.1, frames.shape)
        assert [packet.payload for packet in decoder.decode(frames)] == [b"abc"]
        resent += messages[SLOT] >= 0
    assert resent > 0 if lost > 5 else resent < SLOT - lost


def test_nothing_starts_in_the_frames_that_are_left_over_before_the_wrap():
    outbox = holding(b"abc", network=dataclasses.replace(CODED, packet_frames=14))
    assert (outbox.take(18, first=2**32 - 4) >= 0).tolist() == [False] * 4 + [True] * 14


def test_raw_messages_go_out_a_slot_at_a_time():
    outbox = holding(WORD[:5], packets=False)
    assert (outbox.take(SLOT + 3) == -1).all()
    outbox.put([*WORD[5:], 1])
    assert outbox.take(3 * SLOT - 3).tolist() == [-1] * (SLOT - 3) + WORD + [-1] * SLOT


def test_devices_spread_evenly_and_their_copies_meet_other_neighbours():
    network = dataclasses.replace(CODED, devices=200)

    def used(**settings):
        outboxes = (holding(b"x", network=network, device=d, **settings) for d in range(200))
        return np.array([slots_used(outbox, 9) for outbox in outboxes])

    spread, copied = used(spread_slots=4), used(copies=2)
    assert (spread == used(spread_slots=4)).all()
    assert not copied[:, 0].any()
    for starts in spread[:, 0], copied[:, 1] - 1:
        # Each count is binomial, with a deviation of 6.1.
        assert np.bincount(starts).tolist() == pytest.approx([50] * 4, abs=3 * 6.1)


def test_copies_share_an_id_that_changes_with_each_packet_and_each_start():
    def ids(outbox, slots):
        words = outbox.take(slots * SLOT).reshape(-1, SLOT)
        return [packet_code(CODED).read(3, word).repeat_id for word in words if word[0] >= 0]

    first, copy, second, second_copy = ids(holding(b"x", b"x", copies=2), 10)
    assert 0 != first == copy != second == second_copy != 0
    assert len({ids(holding(b"x", copies=2), 1)[0] for _ in range(8)}) > 1


def test_a_copy_that_would_be_delivered_as_new_is_dropped():
    outbox = holding(b"x", copies=2)
    outbox.take(SLOT)
    assert (outbox.take(5 * SLOT, first=(REPEAT_WINDOW + 1) * SLOT) == -1).all()
    assert len(outbox) == 0


def test_a_full_queue_or_a_long_payload_is_refused_and_loses_nothing():
    outbox = holding(b"abc", capacity=SLOT)
    with pytest.raises(OutboxFullError):
        outbox.put(b"x")
    with pytest.raises(InputError, match="raise packet_bytes"):
        outbox.put(b"12345")
    assert outbox.take(SLOT + 1).tolist() == [*WORD, -1]


@pytest.mark.parametrize(
    ("network", "settings", "text"),
    [
        (Network(), {"copies": 2}, "set packet_bytes"),
        (CODED, {"spread_slots": 2, "packets": False}, "set source = 'pdu'"),
        (CODED, {"copies": 0}, "copies = 0"),
        (CODED, {"copies": 3, "spread_slots": 3000}, "would be delivered again"),
    ],
)
def test_settings_that_cannot_work_are_refused(network, settings, text):
    with pytest.raises(InputError, match=text):
        outbox_for(network, 0, **{"packets": True} | settings)


def test_a_radio_device_that_locks_late_starts_with_a_slot():
    network = dataclasses.replace(air.NETWORK, packet_bytes=4, packet_frames=SLOT)
    device = RadioDevice(network, 3, air.RATE, packets=True, lead=0.01, loop_delay=0.0)
    device.outbox.put(b"abc")
    sent = device.feed(air.heard(air.beacons(30, network, first_frame=1000)))
    assert [(one.sent.frame, one.sent.message) for one in sent] == list(enumerate(WORD, 1008))
