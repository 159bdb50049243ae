"""Secure packets against their page and their stored vectors, and what a keyring makes of them."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from gmac_core import InputError, Network, PacketDecoder
from gmac_core.network.slots import LEAST_PARITY, data_symbols
from gmac_core.packets.coded.keyring import COUNTER_REACH, Keyring
from gmac_core.packets.coded.secure import COUNTER_WINDOW, MAX_COUNTER
from gmac_core.packets.sender import packet_code, segment
from support import secure_spec
from support.coded import CODED
from support.secure import KEY, SECURE, altered, key_of, sealed

VECTORS = json.loads((Path(__file__).parent / "secure-vectors.json").read_text())
PAGE = (Path(__file__).parents[3] / "docs" / "spec" / "secure-packets.md").read_text("utf-8")
counters = st.integers(0, MAX_COUNTER)


def network_of(bits, size, frames=0):
    return Network(65_536, bits, 64, packet_bytes=size, packet_frames=frames, secure=True)


def read(messages, last=None, device=3, **more):
    keyring = Keyring({device: key_of(device)}, {} if last is None else {device: last}, **more)
    return keyring.read(packet_code(SECURE), device, messages)


@st.composite
def packets(draw):
    bits, size = draw(st.integers(4, 10)), draw(st.integers(1, 20))
    frames = data_symbols(bits, size, True) + draw(st.integers(LEAST_PARITY, 8))
    device, key = draw(st.integers(0, 65_535)), draw(st.binary(min_size=16, max_size=16))
    return (
        bits,
        size,
        frames,
        device,
        key,
        draw(counters),
        draw(st.binary(min_size=1, max_size=size)),
    )


@pytest.mark.parametrize("vector", VECTORS, ids=lambda v: f"K{v['bits']}-N{v['packet_frames']}")
def test_packets_equal_the_stored_vectors(vector):
    network = network_of(vector["bits"], vector["packet_bytes"], vector["packet_frames"])
    payload, key = bytes.fromhex(vector["payload"]), bytes.fromhex(vector["key"])
    device, counter = vector["device"], vector["counter"]
    messages = segment(network, device, payload, key=key, counter=counter)
    assert messages.tolist() == [int(word, 16) for word in vector["messages"].split()]
    by_hand = secure_spec.sealed_bytes(network.packet_bytes, device, key, counter, payload)
    assert by_hand.hex() == vector["sealed"]


def test_the_pages_vectors_are_the_stored_ones():
    printed = re.findall(r"\| `([0-9a-f]+)` \| `((?:[0-9a-f]+ )+[0-9a-f]+)` \|", PAGE)
    assert printed == [(vector["sealed"], vector["messages"]) for vector in VECTORS[:3]]


@given(packets(), st.integers(0, 1 << 16))
def test_a_packet_follows_the_page_and_opens_only_unaltered_with_its_key_and_device(packet, bit):
    *sizes, device, key, counter, payload = packet
    network = network_of(*sizes)
    messages = segment(network, device, payload, key=key, counter=counter)
    assert messages.tolist() == secure_spec.packet(*packet)

    def opened(word=messages, device=device, key=key):
        return Keyring({device: key}, {device: counter - 1}).read(
            packet_code(network), device, word
        )

    assert opened() == ((payload, counter), None)
    other = bytes([key[0] ^ 1]) + key[1:]
    for reading in (
        opened(altered(network, messages, bit)),
        opened(device=device ^ 1),
        opened(key=other),
    ):
        assert reading == (None, "forged")


def test_every_bit_is_authenticated_also_those_that_fill_the_last_symbol():
    network = network_of(7, 4)
    messages, keyring = sealed(network, 3, 5), Keyring({3: key_of(3)})
    words = (altered(network, messages, bit) for bit in range(7 * data_symbols(7, 4, True)))
    assert {keyring.read(packet_code(network), 3, word).cause for word in words} == {"forged"}


@given(counters, st.integers(-2 * COUNTER_REACH, 2 * COUNTER_REACH))
@example(0, 10_001)
@example(COUNTER_WINDOW - 1, 1)
@example(10**6, 0)
@example(10**6, COUNTER_REACH)
@example(10**6, COUNTER_REACH + 1)
@example(10**6, 1 - COUNTER_REACH)
@example(10**6, -COUNTER_REACH)
@example(MAX_COUNTER - 1, 1)
@example(MAX_COUNTER, 1)
def test_a_counter_is_accepted_if_it_lies_ahead_and_within_reach(last, step):
    counter = (last + step) % (MAX_COUNTER + 1)
    reading, step = read(sealed(SECURE, 3, counter), last), counter - last
    if -COUNTER_REACH < step <= COUNTER_REACH:
        assert reading == ((b"ok", counter), None if step > 0 else "replayed")
    else:
        assert reading == (None, "forged")


def test_a_new_device_starts_from_zero_unless_a_recording_is_read():
    assert (
        read(sealed(SECURE, 3, 0)).cause is read(sealed(SECURE, 3, COUNTER_REACH - 1)).cause is None
    )
    late = sealed(SECURE, 3, 5 * COUNTER_REACH)
    assert read(late).cause == "forged"
    assert read(late, reached={3: 9 * COUNTER_REACH}).cause is None
    assert read(late, last=5 * COUNTER_REACH, reached={3: 9 * COUNTER_REACH}).cause == "replayed"


@pytest.mark.parametrize("bits", [4, 8, 11])
def test_the_priors_favour_the_next_counter_and_rule_out_none(bits):
    network, last = network_of(bits, 4), 3 * COUNTER_WINDOW - 1
    (priors,), start = (
        packet_code(network).counter_priors(np.array([last])),
        packet_code(network).graph.checks,
    )

    def weight(counter, payload):
        return priors[
            range(len(priors)), sealed(network, 3, counter, payload)[start:][: len(priors)]
        ].prod()

    assert priors.mean(axis=1) == pytest.approx(1)
    assert min(weight(last + 1, b"a"), weight(last + 1, b"full")) > 2000
    assert weight(last + 0x3456, b"a") < 0.02
    assert priors.min(axis=1).prod() > 1e-3


@pytest.mark.parametrize(
    ("call", "text"),
    [
        (lambda: segment(SECURE, 0, b"a"), "needs a key and a counter"),
        (lambda: segment(SECURE, 0, b"a", key=KEY), "needs a key and a counter"),
        (lambda: segment(SECURE, 0, b"a", key=KEY.hex(), counter=0), "type str.*fromhex"),
        (lambda: segment(SECURE, 0, b"a", key=KEY * 2, counter=0), "has 32 bytes"),
        (lambda: segment(SECURE, 0, b"a", key=7, counter=KEY), "key has type int"),
        (lambda: segment(SECURE, 0, b"a", key=KEY, counter=KEY), "counter has type bytes"),
        (lambda: segment(SECURE, 0, b"a", key=KEY, counter=2**32), "needs a new key"),
        (lambda: segment(SECURE, 0, b"a", key=KEY, counter=-1), "under the minimum"),
        (lambda: segment(SECURE, 0, b"a", key=KEY, counter=0, repeat_id=1), "marks its copies"),
        (lambda: segment(CODED, 0, b"a", key=KEY, counter=0), "not secure"),
        (lambda: segment(Network(), 0, b"a", counter=0), "not secure"),
        (lambda: PacketDecoder(SECURE), "needs keys"),
        (lambda: PacketDecoder(CODED, keys={0: KEY}), "not secure"),
        (lambda: PacketDecoder(CODED, counters={0: 1}), "not secure"),
        (lambda: PacketDecoder(SECURE, keys=KEY), "not a dictionary"),
        (lambda: PacketDecoder(SECURE, keys={KEY.hex(): 3}), "not a dictionary"),
        (lambda: PacketDecoder(SECURE, keys={16: KEY}), "16 is over the limit of 15"),
        (lambda: PacketDecoder(SECURE, keys={3: KEY[1:]}), "device 3 has 15 bytes"),
        (lambda: PacketDecoder(SECURE, keys={}, counters={3: KEY}), "has type bytes"),
    ],
)
def test_misuse_gets_a_clear_error_that_shows_no_key(call, text):
    with pytest.raises(InputError, match=text) as error:
        call()
    assert not re.search(r"0a0b0c|\\x0e", str(error.value))


anything = st.none() | st.integers() | st.floats() | st.text(max_size=4) | st.binary(max_size=17)


@given(st.just(KEY) | anything, counters | anything, st.binary(max_size=5) | anything)
def test_any_arguments_give_a_packet_that_opens_or_our_own_error(key, counter, payload):
    try:
        messages = segment(SECURE, 3, payload, key=key, counter=counter)
    except InputError:
        return
    keyring = Keyring({3: key}, {3: counter - 1})
    assert keyring.read(packet_code(SECURE), 3, messages) == ((payload, counter), None)
