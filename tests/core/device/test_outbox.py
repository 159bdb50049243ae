import numpy as np
import pytest

from gmac_core import InputError, Network
from gmac_core.device.outbox import Outbox
from gmac_core.device.queueing import OutboxFullError
from gmac_core.packets.sender import segment

NETWORK = Network(devices=4, bits=8, channel_uses=64)


def test_messages_leave_in_order_and_wait_for_frames_that_can_be_sent():
    outbox = Outbox(NETWORK, 0)
    outbox.put([3, 4])
    outbox.put(b"\xff")
    assert outbox.take(2, [False, True]).tolist() == [-1, 3]
    assert outbox.take(4, [False, True, True, True]).tolist() == [-1, 4, 255, -1]


def test_packet_waits_to_start_but_then_keeps_to_consecutive_frames():
    outbox, messages = Outbox(NETWORK, 2, packets=True), segment(NETWORK, 2, b"hello").tolist()
    outbox.put(np.frombuffer(b"hello", np.uint8))
    taken = outbox.take(len(messages) + 1, ~np.isin(np.arange(len(messages) + 1), [0, 2]))
    assert taken.tolist() == [-1, messages[0], -1, *messages[2:]]


def test_what_does_not_fit_is_refused_whole():
    outbox = Outbox(NETWORK, 1, capacity=3)
    outbox.put([1, 2])
    with pytest.raises(OutboxFullError, match="device 1 has 2 frames waiting"):
        outbox.put([3, 4])
    outbox.put(5)
    assert outbox.take(4).tolist() == [1, 2, 5, -1]


@pytest.mark.parametrize(
    ("packets", "data", "complaint"),
    [
        (False, [1, 256], "message = 256"),
        (False, [-2], "message = -2"),
        (False, [1.0], "float64"),
        (True, [1, 300], "payload byte = 300"),
        (True, bytes(201), "201"),
    ],
)
def test_bad_data_queues_nothing(packets, data, complaint):
    outbox = Outbox(NETWORK, 0, packets=packets)
    with pytest.raises(InputError, match=complaint):
        outbox.put(data)
    assert len(outbox) == 0
