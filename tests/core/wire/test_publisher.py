import socket
from contextlib import closing

import msgpack
import pytest

from gmac_core import GmacError, InputError, Network
from gmac_core.wire import publisher as module
from gmac_core.wire.endpoint import DEFAULT_ENDPOINT, is_local
from gmac_core.wire.events import Gap
from gmac_core.wire.publisher import Publisher
from gmac_core.wire.report import PacketReport
from gmac_core.wire.subscriber import Subscriber
from support.station import ANY_PORT, SMALL, TIMEOUT, report, stalled_subscriber, take, until

WIDE = Network(devices=4096, channel_uses=32768)
FLOOD = 400  # wide reports, of 60 kB each: more than the queue and the kernel hold


@pytest.fixture
def short_queues(monkeypatch):
    monkeypatch.setattr(module, "QUEUE_BYTES", 0)
    monkeypatch.setattr(module, "MIN_QUEUE", 16)


def wide(sequence):
    return report(sequence, range(WIDE.devices), device_count=WIDE.devices)


def sequence_of(raw):
    return msgpack.unpackb(raw.recv_multipart()[1])["sequence"]


def test_lossless_keeps_reports_until_there_is_a_subscriber():
    with closing(Publisher(SMALL, ANY_PORT, lossless=True)) as publisher:
        endpoint = publisher.open()
        publisher.publish([report(0)])
        until(lambda: not publisher.publish() and publisher.is_full)
        with Subscriber(endpoint) as subscriber:
            until(publisher.publish)
            assert take(subscriber, 1) == [report(0)]
        until(lambda: not publisher.publish([report(1)]))


def test_by_default_nothing_waits_for_an_absent_subscriber():
    with closing(Publisher(SMALL, ANY_PORT)) as publisher:
        publisher.open()
        publisher.publish([report(0)])
        assert not publisher.is_full
        until(publisher.publish)


@pytest.mark.usefixtures("short_queues")
def test_a_stalled_subscriber_loses_messages_and_costs_the_others_none(monkeypatch):
    # Reports that were kept back would overflow the short queues as they left.
    monkeypatch.setattr(module, "JOIN_TIME", 0.0)
    monkeypatch.setattr(module, "LATE_JOIN_TIME", 0.0)
    with closing(Publisher(WIDE, ANY_PORT)) as publisher:
        with (
            stalled_subscriber(publisher.open()) as stalled,
            Subscriber(publisher.endpoint) as good,
        ):
            until(lambda: publisher.publish([report(0)]) and stalled.poll(0) and good.receive(0))
            for sequence in range(1, FLOOD):
                assert publisher.publish([wide(sequence)])
                assert next(event for event in good if event.sequence).sequence == sequence
            seen = set()
            while FLOOD not in seen:
                publisher.publish([report(FLOOD)])
                seen.add(sequence_of(stalled))
        assert len(seen) < FLOOD / 2


@pytest.mark.usefixtures("short_queues")
def test_lossless_waits_for_a_stalled_subscriber_and_drains_after_closing():
    publisher = Publisher(WIDE, ANY_PORT, lossless=True)
    with closing(publisher), stalled_subscriber(publisher.open()) as stalled:
        publisher.publish([wide(0)])
        until(publisher.publish)
        publisher.publish(map(wide, range(1, FLOOD)))
        assert publisher.is_full
        seen = []
        while not publisher.publish():
            seen += [sequence_of(stalled)] if stalled.poll(1) else []
        publisher.close(ended=True)
        while FLOOD - 1 not in seen:
            seen.append(sequence_of(stalled))
    assert seen == list(range(FLOOD))


@pytest.mark.parametrize("endpoint", [ANY_PORT, "ipc://socket", "ipc://*"])
def test_subscribers_with_full_queues_get_the_end_of_a_lossless_stream(
    endpoint, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    publisher = Publisher(SMALL, endpoint, lossless=True)
    with stalled_subscriber(publisher.open()) as one, stalled_subscriber(publisher.endpoint) as two:
        until(lambda: publisher.publish([report(0)]) and one.poll(0) and two.poll(0))
        publisher.publish(map(report, range(1, 200)))
        until(publisher.publish)
        publisher.close(ended=True)
        for stalled in one, two:
            while (first := sequence_of(stalled)) == 0:
                pass
            assert [first] + [sequence_of(stalled) for _ in range(198)] == list(range(1, 200))


def test_a_short_stream_is_kept_for_a_first_subscriber_that_is_late(monkeypatch):
    monkeypatch.setattr(module, "JOIN_TIME", 0.0)
    monkeypatch.setattr(module, "LATE_JOIN_TIME", TIMEOUT)
    with closing(Publisher(SMALL, ANY_PORT)) as publisher:
        publisher.open()
        assert not publisher.publish([report(0)])
        with Subscriber(publisher.endpoint) as subscriber:
            until(publisher.publish)
            assert take(subscriber, 1) == [report(0)]
    with closing(Publisher(SMALL, ANY_PORT)) as publisher:
        publisher.open()
        assert publisher.publish(map(report, range(module.MIN_QUEUE + 1)))


def test_device_1_does_not_get_device_17_and_packets_have_their_own_topic():
    with (
        closing(Publisher(SMALL, ANY_PORT, lossless=True)) as publisher,
        Subscriber(publisher.open(), devices=[17]) as other,
        Subscriber(publisher.endpoint, devices=[1], packets=True) as one,
    ):
        until(lambda: publisher.publish() and len(publisher._subscriptions._prefixes) == 3)
        packets = [PacketReport(device, 0, b"\xff", "a") for device in (17, 1)]
        publisher.publish([report(0, [1, 17]), *packets, report(1, [17]), report(2, [1])])
        until(publisher.publish)
        first, packet, last = take(one, 3)
        assert [event.devices for event in take(other, 2)] == [[17], [17]]
    assert (first, packet) == (report(0, [1]), packets[1])
    assert (last.frame, last.sequence, last.messages) == (2, 1, [2])


def test_a_subscriber_follows_a_publisher_that_reopens_and_sees_the_gap():
    with (
        closing(Publisher(SMALL, ANY_PORT, lossless=True)) as publisher,
        Subscriber(publisher.open()) as subscriber,
    ):
        publisher.publish([report(0)])
        until(publisher.publish)
        take(subscriber, 1)
        publisher.close()
        publisher.open()
        publisher.publish([report(3)])
        assert take(subscriber, 2) == [Gap("gmac.frame", 2), report(3)]


@pytest.mark.parametrize("kind", ["tcp", "ipc"])
def test_an_endpoint_in_use_is_one_line_and_stays_with_its_owner(kind, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    endpoint = ANY_PORT if kind == "tcp" else "ipc://socket"
    with closing(Publisher(SMALL, endpoint)) as owner:
        with pytest.raises(GmacError, match=r"^endpoint \S+ is already in use; [^\n]+$"):
            Publisher(SMALL, owner.open()).open()
        with Subscriber(owner.endpoint) as subscriber:
            until(lambda: owner.publish([report(0)]) and subscriber.receive(0) == report(0))


def test_an_ipc_path_replaces_a_dead_socket_but_never_a_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("precious")
    with pytest.raises(InputError, match="no socket"):
        Publisher(SMALL, "ipc://notes").open()
    assert (tmp_path / "notes").read_text() == "precious"
    with socket.socket(socket.AF_UNIX) as dead:
        dead.bind("dead")
    with closing(Publisher(SMALL, "ipc://dead")) as publisher:
        assert publisher.open() == "ipc://dead"
    with pytest.raises(GmacError, match="cannot be bound"):
        Publisher(SMALL, "ipc://no/such/folder").open()


@pytest.mark.parametrize("host", ["*", "0.0.0.0", "[::]", "192.0.2.1", "eth0"])
def test_leaving_loopback_needs_a_deliberate_choice(host):
    # A publisher binds nothing until it is opened.
    endpoint = f"tcp://{host}:5556"
    with pytest.raises(InputError, match=r"open to other machines.*allow_remote"):
        Publisher(SMALL, endpoint)
    assert Publisher(SMALL, endpoint, allow_remote=True).endpoint == endpoint


def test_loopback_is_the_default_under_any_of_its_names():
    assert Publisher(SMALL).endpoint == DEFAULT_ENDPOINT
    for host in "localhost", "127.0.0.2", "[::1]", "lo":
        assert is_local(Publisher(SMALL, f"tcp://{host}:*").endpoint)


@pytest.mark.parametrize(
    "endpoint", ["5556", "127.0.0.1:5556", "tcp://127.0.0.1", "tcp://127.0.0.1:70000", "ipc://", 5]
)
def test_a_malformed_endpoint_shows_a_good_one(endpoint):
    with pytest.raises(InputError, match=DEFAULT_ENDPOINT):
        Publisher(SMALL, endpoint)
