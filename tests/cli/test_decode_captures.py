"""`gmac decode` on radios' captures as people make them, and on recordings that lose framing."""

import dataclasses
import json
import re

import numpy as np
import pytest
from scipy.signal import resample_poly

from gmac_core.air.period import PeriodLayout
from gmac_core.impairments.capture import Capture
from gmac_core.recordings.diagnosis import retries
from support.air import noise, turned
from support.cli import gmac, gmac_process
from support.recordings import FRAME, MESSAGES, NETWORK, signal, stored

SPORADIC = dataclasses.replace(NETWORK, activity="sporadic", false_alarm=1e-5)
RADIO = dataclasses.replace(SPORADIC, channel="radio", channel_uses=1024)
SENT = np.where(np.arange(32) % 8 == 3, MESSAGES, -1)
ROWS = [(100 + frame, row[row >= 0].tolist()) for frame, row in enumerate(SENT)]
CHIPS = signal(RADIO, SENT, 16.0)
PERIOD = 4 * PeriodLayout.of(RADIO).period  # at 500 kS/s


@pytest.fixture
def decode(tmp_path):
    def decode(content, *options, name="a_500k.cf32", network=RADIO):
        data = content if isinstance(content, bytes) else content.astype(np.complex64).tobytes()
        (tmp_path / name).write_bytes(data)
        network.save(tmp_path / "n.toml")
        return gmac("decode", tmp_path / name, "--network", tmp_path / "n.toml", "--json", *options)

    return decode


@pytest.fixture
def hasty(monkeypatch):
    """Make one retry of each kind, where none of them is what is tested."""
    monkeypatch.setattr(retries, "SECONDS_PER_CAUSE", 0.0)


def capture(rate=500e3, hertz=0.0, lead=0):
    samples = Capture(RADIO, rate, first_frame=100).feed(CHIPS.reshape(len(SENT), -1)) / 3
    samples = np.r_[np.zeros(lead), turned(samples, hertz, rate)]
    # Zeros are quick to search, so a long lead has noise only near its end.
    noisy = samples[max(lead - 4 * PERIOD, 0) :]
    noisy += noise(len(noisy), 0.01)
    return samples


def rows(outcome):
    return [(report["frame"], report["messages"]) for report in outcome.json]


def refusal(outcome):
    """Return the error of a run that printed no row."""
    assert (outcome.status, outcome.stdout) == (1, "")
    return outcome.stderr.splitlines()[-1]


@pytest.mark.parametrize(("rate", "hertz"), [(250e3, -45e3), (1e6, 250e3), (2.4e6, -1.1e6)])
def test_the_signal_is_found_beside_the_tuned_frequency(decode, rate, hertz):
    outcome = decode(stored(capture(rate, hertz) + 0.1, "u1"), "--rate", rate, name="a.cu8")
    assert rows(outcome) == ROWS
    found = re.search(r"lies (\S+) Hz", outcome.stderr)[1]
    assert float(found.replace(",", "")) == pytest.approx(hertz, abs=50)


def test_a_given_offset_picks_one_of_two_signals(decode):
    other = Capture(RADIO, 500e3).feed(np.zeros((len(SENT), 1024)))
    both = capture(hertz=-150e3) + turned(other, 100e3)
    assert rows(decode(both, "--frequency-offset", "-0.16M")) == ROWS


def test_a_wrong_or_useless_offset_is_named(decode):
    wrong = decode(capture(hertz=-150e3), "--frequency-offset=+150k")
    assert refusal(wrong).endswith("leave out --frequency-offset")
    assert "is outside the" in refusal(decode(capture(), "--frequency-offset=868.3M"))
    assert "not a number" in refusal(decode(capture(), "--frequency-offset=--5"))
    assert "one sample a chip" in refusal(decode(CHIPS, "--frequency-offset=2k", name="a.cf32"))


def test_an_inverted_spectrum_is_found_beside_the_tuned_frequency(decode):
    assert "inverts the spectrum" in refusal(decode(capture(hertz=150e3).conj()))


@pytest.mark.parametrize(
    ("hertz", "lead"), [(2000, 700), (-30e3, 2 * PERIOD + 9), (170e3, 400 * PERIOD + 1500)]
)
def test_no_frame_is_lost_to_the_search_for_the_first_beacon(decode, hertz, lead):
    outcome = decode(capture(hertz=hertz, lead=lead))
    assert rows(outcome) == ROWS
    skipped = re.findall(r"the first (\d+) periods are skipped", outcome.stderr)
    assert skipped == [str(lead // PERIOD)] * (lead > PERIOD)


def test_a_capture_of_one_period_gives_its_frame(decode):
    assert rows(decode(capture(hertz=9000, lead=100)[: PERIOD + 100])) == ROWS[:1]


def test_a_pipe_loses_no_frame_to_the_search_either(tmp_path):
    RADIO.save(tmp_path / "n.toml")
    options = "-", "--type=cs16", "--rate=500k", "--network", tmp_path / "n.toml", "--json"
    data = stored(capture(hertz=140e3, lead=3 * PERIOD), "<i2")
    assert rows(gmac_process("decode", *options, input=data)) == ROWS


def test_every_skipped_frame_is_remarked_on(decode):
    samples = capture()
    for period in 2, 4, 5, 6, 10, 11:
        samples[period * PERIOD :][: PERIOD // 3] = 0
    outcome = decode(samples)
    assert rows(outcome) == [ROWS[period] for period in (0, 1, 3, 7, 8, 9)]
    for remark in "frame 102 is skipped", "frames 104 to 106 are", "last 2 periods", "skipped: 4,":
        assert remark in outcome.stderr
    assert "skipped" not in decode(capture()).stderr


def test_a_restart_is_remarked_on(decode):
    assert "frame 100 follows frame 111" in decode(np.tile(capture(), 2)).stderr


@pytest.mark.parametrize("rate", [250e3, 1e6])
def test_uhds_float_is_read_as_i_and_q(decode, rate):
    outcome = decode(capture(rate), "--type=float", "--rate", rate, name="usrp_samples.dat")
    assert rows(outcome) == ROWS


@pytest.mark.parametrize("rate", [270e3, 700e3, 3.3e6])
def test_a_capture_with_no_rate_gives_no_rows_and_asks_for_it(decode, hasty, rate):
    assert "not stated; give the radio's with --rate" in refusal(
        decode(capture(rate), name="a.cf32")
    )


def test_a_missing_rate_is_found_beside_the_tuned_frequency(decode):
    assert refusal(decode(capture(375e3, -100e3), name="a.cf32")).endswith("--rate 375000")


@pytest.mark.parametrize("rate", [125, 150, 240])
def test_a_capture_under_two_samples_a_chip_gives_no_rows(decode, rate):
    slow = resample_poly(capture(), rate, 500)
    assert "under two samples a chip" in refusal(decode(slow, f"--rate={rate}k"))


def test_a_capture_with_no_beacon_says_so(decode, hasty):
    samples = capture().reshape(-1, PERIOD)
    samples[:, : PERIOD // 3] = 0
    assert "no beacon of this network" in refusal(decode(samples))


@pytest.mark.long
def test_noise_on_a_radio_network_is_silence_only_at_a_stated_chip_rate(decode, hasty):
    unstated = decode(noise(9 * 512), name="a.cf32")
    assert (unstated.status, "--rate 125000" in unstated.stderr) == (1, True)
    assert decode(noise(9 * 512), "--rate=125k", name="a.cf32").status == 0


def test_one_message_with_no_stated_rate_still_decodes(decode):
    lone = np.full((6, 32), -1)
    lone[4, 7] = 99
    assert rows(decode(signal(RADIO, lone, 30.0), name="a.cf32"))[4] == (4, [99])


@pytest.mark.parametrize("named", ["700k", "100k", "48Msps"])
def test_an_error_says_that_the_rate_came_from_the_name(decode, hasty, named):
    assert "that its name gives" in refusal(decode(capture(), name=f"a_{named}.cf32"))
    assert "its name" not in refusal(decode(capture(), "--rate", named, name=f"a_{named}.cf32"))


COHERENT = signal(SPORADIC, np.tile(SENT, (4, 1)), 14.0)


@pytest.mark.parametrize(("frame", "count"), [(20, 100), (5, 1), (40, 200)])
def test_samples_cut_from_a_sporadic_recording_fail_the_run_with_a_cure(decode, frame, count):
    cut = np.delete(COHERENT, slice(frame * FRAME, frame * FRAME + count))
    outcome = decode(cut, name="a.cf32", network=SPORADIC)
    assert outcome.status == 1
    assert [json.loads(line)["messages"] for line in outcome.stdout.splitlines()[:5]] == [
        messages for _, messages in ROWS[:5]
    ]
    cure = outcome.stderr.split()[-2:]
    rest = [messages for _, messages in rows(decode(cut, *cure, name="a.cf32", network=SPORADIC))]
    assert rest[frame + 2 - 48 :] == [messages for _, messages in ROWS * 4][frame + 2 :]


@pytest.mark.parametrize("hertz", [20, -70, 1000])
def test_a_carrier_offset_on_a_sporadic_recording_fails_the_run(decode, hertz):
    outcome = decode(turned(COHERENT, hertz, 125e3), name="a.cf32", network=SPORADIC)
    assert (outcome.status, "carrier" in outcome.stderr.splitlines()[-1]) == (1, True)


THIN = dataclasses.replace(RADIO, beacon_interval=4)


def thin_capture(rate=500e3, hertz=0.0):
    samples = Capture(THIN, rate, first_frame=99).feed(
        np.tile(CHIPS.reshape(len(SENT), -1), (3, 1))
    )
    return turned(samples, hertz, rate) / 3 + noise(len(samples), 0.01)


def test_every_frame_from_the_first_beacon_on_is_decoded_through_gaps(decode):
    outcome = decode(thin_capture(hertz=-150e3), network=THIN)
    sent = [messages for _, messages in 3 * ROWS]
    assert rows(outcome) == list(enumerate(sent, 99))[1:]


def test_a_wrong_beacon_interval_is_named(decode):
    outcome = decode(np.r_[thin_capture(), thin_capture()], network=RADIO)
    assert "only every 4 periods, but the network has beacon_interval = 1" in outcome.stderr


@pytest.mark.long
def test_a_wrong_rate_is_named_although_the_capture_starts_in_a_gap(decode):
    outcome = decode(thin_capture(250e3, 9e3)[:30_000], network=THIN)
    assert "add --rate 250000" in refusal(outcome)
