"""The codebooks against docs/spec/air-interface.md, followed in integers, as firmware would."""

import hashlib
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gmac_core import Encoder, Network
from support.generator import word

VECTORS = json.loads((Path(__file__).parent / "vectors.json").read_text())


def key(seed, purpose, index):
    return word(word(seed, purpose), index)


def gauss(w):
    return 64 * ((w >> 8).bit_count() - 28) + 2 * (w & 31) - 31


def tail(seed, length):
    bits = length.bit_length() - 1
    yield 0
    yield from (1 << bit for bit in range(bits))
    r = [word(key(seed, 2, 0), i) % length for i in range(8)]
    for x in range(length):
        for i in range(4):
            x = (x * (r[2 * i] | 1) + r[2 * i + 1]) % length
            x ^= x >> (bits + 1) // 2
        if x.bit_count() > 1:
            yield x


def integer_codeword(network, d, k):
    size, uses = 1 << network.bits, network.channel_uses
    if network.codebook == "iid":
        return [gauss(word(key(network.seed, 1, d), k * uses + t)) for t in range(uses)]
    members = 1
    while network.channel == "coherent" and 2 * members * max(512, 2 * size) <= uses:
        members *= 2
    length, group = members * size, d // members
    width = 1 if (network.codebook, network.channel) == ("gaussian", "coherent") else 2
    whole = uses // width // length * length
    rest, stream, values = tail(network.seed, length), key(network.seed, 0, group), []
    for c in range(uses // width):
        swap = word(key(network.seed, 2, 1), c // 2) >> 63
        column = c % length ^ swap if c < whole else next(rest)
        sign = (-1) ** ((d % members * size + k) & (column ^ d % 16)).bit_count()
        if network.codebook == "gaussian":
            values += [sign * gauss(word(stream, width * c + part)) for part in range(width)]
        else:
            chip = sign * (1 - 2 * (word(stream, c) >> 63)) * [1, 1j, -1, -1j][c % 4]
            chip *= [1, 1 + 1j, 1j, -1 + 1j][group % 4]
            values += [int(chip.real), int(chip.imag)]
    return values


def scaled(integers):
    return (np.array(integers) / math.sqrt(sum(v * v for v in integers))).astype(np.float32)


def test_generator_is_splitmix64():
    assert [word(0, i) for i in range(2)] == [0xE220A8397B1DCDAF, 0x6E789E6AA1B965F4]


@pytest.mark.parametrize("vector", VECTORS, ids=lambda v: "-".join(map(str, v["network"].values())))
def test_released_codewords_never_change(vector):
    network, device, message = Network(**vector["network"]), vector["device"], vector["message"]
    assert integer_codeword(network, device, message)[:8] == vector["first_integers"]
    codeword = Encoder(network).device_codewords(device, [message])[0]
    # Adding zero turns -0.0 into 0.0.
    assert hashlib.sha256((codeword + 0).astype("<f4").tobytes()).hexdigest() == vector["sha256"]


@given(
    bits=st.integers(1, 12),
    chips=st.integers(13, 1100),
    seed=st.integers(0, 2**63 - 1),
    codebook=st.sampled_from(["gaussian", "iid", "constant-envelope"]),
    channel=st.sampled_from(["coherent", "radio"]),
    device=st.integers(0, 39),
    message=st.integers(0, 4095),
)
def test_any_codeword_is_the_specified_one(bits, chips, seed, codebook, channel, device, message):
    message %= 1 << bits
    network = Network(40, bits, 2 * chips, seed, codebook, channel=channel)
    codeword = Encoder(network).device_codewords(device, [message])[0]
    np.testing.assert_array_equal(codeword, scaled(integer_codeword(network, device, message)))
