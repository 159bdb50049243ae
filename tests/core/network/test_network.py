import dataclasses
import pickle

import numpy as np
import pytest

from gmac_core import InputError, Network


def test_defaults_are_the_papers_network_at_rate_one():
    network = Network()
    assert (network.devices, network.bits, network.channel_uses, network.rate) == (256, 8, 2048, 1)


def test_a_network_is_an_immutable_value():
    network = Network(devices=np.int64(4), power_profile=[[1, 3], (3, 0.0)])
    assert {network} == {Network(4.0, power_profile=((1, 3.0), (3, 0)))}
    assert pickle.loads(pickle.dumps(network)) == network
    with pytest.raises(dataclasses.FrozenInstanceError):
        network.bits = 4


def test_fingerprint_is_fixed_and_follows_what_is_on_the_air():
    assert Network().fingerprint == Network(false_alarm=0.01, chip_rate=1e6).fingerprint
    assert Network().fingerprint == "1ec560df00f046c7"
    changes = [
        {"devices": 255},
        {"bits": 7},
        {"channel_uses": 2050},
        {"seed": 1},
        {"codebook": "iid"},
        {"power_profile": [(128, 0), (128, 1)]},
        {"channel": "radio"},
        {"activity": "sporadic"},
        {"channel": "radio", "beacon_interval": 4},
        {"packet_bytes": 16, "packet_frames": 32},
        {"packet_bytes": 16, "packet_frames": 32, "secure": True},
    ]
    assert len({Network(**change).fingerprint for change in [{}, *changes]}) == 12


@pytest.mark.parametrize(
    ("values", "cause"),
    [
        ({"bits": 20}, "bits = 20 is over the limit of 16; send longer payloads as packets"),
        ({"bits": 0}, "bits = 0 is under the minimum of 1"),
        ({"bits": True}, "not a whole number"),
        ({"devices": 2.5}, "not a whole number"),
        ({"devices": 10**30}, "over the limit of 65536"),
        ({"secure": True}, "only coded packets; set packet_bytes"),
        ({"secure": "false", "packet_bytes": 16}, "neither true nor false"),
        (
            {"secure": True, "packet_bytes": 16, "packet_frames": 24},
            "minimum is 25, and 0 chooses 33",
        ),
        ({"beacon_interval": 4}, 'set channel = "radio"'),
        ({"beacon_interval": 0, "channel": "radio"}, "under the minimum of 1"),
        ({"seed": -1}, "seed = -1"),
        ({"channel_uses": 8}, "too short.*minimum is 9"),
        ({"channel_uses": 2047, "channel": "radio"}, "is odd"),
        ({"codebook": "gausian"}, "did you mean 'gaussian'"),
        ({"activity": 3}, "use one of: always, sporadic"),
        ({"false_alarm": float("nan")}, "not a finite number"),
        ({"power_profile": [(100, 0)]}, "covers 100 devices, but devices = 256"),
        ({"power_profile": [256, 0]}, "pairs"),
        ({"power_profile": [(256, 1e3)]}, "over the limit of 60"),
        ({"codebook": "iid", "bits": 16}, r"128\.0 GiB, over the memory limit of 4 GiB"),
        ({"devices": 65536, "bits": 16}, "over the memory limit"),
    ],
)
def test_bad_values_are_named(values, cause):
    with pytest.raises(InputError, match=cause):
        Network(**values)
