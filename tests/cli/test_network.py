import pytest

from gmac_core import Network
from support.cli import gmac


@pytest.fixture
def site(tmp_path):
    Network(devices=64, channel_uses=512).save(tmp_path / "site.toml")
    return tmp_path / "site.toml"


def test_flags_are_written_to_a_new_file(tmp_path):
    flags = ["--devices", 8, "--seed", 5, "--power-profile", "6:0, 2:-4.5", "--channel", "radio"]
    assert gmac("network", tmp_path / "new.toml", *flags).status == 0
    expected = Network(devices=8, seed=5, power_profile=[(6, 0), (2, -4.5)], channel="radio")
    assert Network.load(tmp_path / "new.toml") == expected


def test_an_existing_file_is_explained_and_not_touched(site):
    site.write_text(site.read_text() + "# mine\n")
    text = gmac("network", site).out
    assert "256 complex samples, 2.048 ms" in text
    assert Network.load(site).fingerprint in text
    assert site.read_text().endswith("# mine\n")


def test_a_radio_networks_throughput_allows_for_the_beacon():
    # 1536 chips of uplink, 288 of beacon and four guards of 12.
    command = "network", "--channel", "radio", "--channel-uses", 3072
    assert "a frame every 14.98 ms, and 534.2 bit/s" in gmac(*command).out
    (values,) = gmac(*command, "--json").json
    assert values["frames_per_second"] == pytest.approx(125_000 / 1872)
    assert values["device_bits_per_second"] == pytest.approx(8 * 125_000 / 1872)


def test_json_gives_the_keys_and_what_follows_from_them(site):
    (values,) = gmac("network", site, "--json").json
    assert (values["devices"], values["rate"]) == (64, 1.0)
    assert values["device_bits_per_second"] == pytest.approx(8 * 125_000 / 256)


@pytest.mark.parametrize("flags", [["--bits", 4], ["--devices", 256], ["--force"]])
def test_a_file_is_not_replaced_by_accident(site, flags):
    before = site.read_bytes()
    assert "--force" in gmac("network", site, *flags).error
    assert site.read_bytes() == before


def test_one_value_of_a_file_can_be_changed(site):
    assert gmac("network", site, "--network", site, "--seed", 7, "--force").status == 0
    assert Network.load(site) == Network(devices=64, channel_uses=512, seed=7)


def test_bad_values_write_nothing(tmp_path):
    assert "COUNT:DB" in gmac("network", tmp_path / "new.toml", "--power-profile", "1,2").error
    assert "finite" in gmac("network", tmp_path / "new.toml", "--chip-rate", "nan").error
    assert "cannot be written" in gmac("network", tmp_path / "no" / "new.toml").error
    assert not any(tmp_path.iterdir())


def test_a_bad_file_is_named_with_its_fault(site):
    site.write_text("device = 3")
    assert gmac("network", site).error == f"{site}: 'device' is not a key; did you mean 'devices'?"


def test_a_radio_network_states_each_sides_duty_cycle():
    flags = "--channel radio --packet-bytes 16 --packet-frames 32 --beacon-interval 4"
    (values,) = gmac("network", *flags.split(), "--json").json
    assert values["beacon_duty"] == pytest.approx(288 / (4 * 1360))
    assert values["device_duty"] == pytest.approx(1024 / 1360)
    assert values["air_time"] == pytest.approx(32 * 1024 / 125_000)
    text = gmac("network", *flags.split()).out
    for part in "5.29%, at beacon_interval = 4", "1% allows one in 26.62 s", "check your own":
        assert part in text
