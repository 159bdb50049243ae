"""The virtual radio itself, under plain gr-soapy blocks."""

import json
import signal
import subprocess
import sys

import numpy as np
import pytest

from support.station import TIMEOUT, until
from support.virtual_radio import PROFILES, VirtualAir, build
from support.virtual_radio.profiles import FILTER_DELAY

RATE, CARRIER, TONE = 600e3, 868e6, 150e3

# Records each channel. It sends a tone, or what it receives after `lead` zeros, or nothing.
HOST = f"""
import json, sys
from gnuradio import blocks, gr, soapy

arguments, record, sends, channels, lead = json.loads(sys.argv[1])
top = gr.top_block()
source = soapy.source("driver=virtual", "fc32", channels, arguments, "", [""], [""])
sink = soapy.sink("driver=virtual", "fc32", 1, arguments, "", [""], [""]) if sends else None
for block in filter(None, (source, sink)):
    block.set_sample_rate(0, {RATE})
    block.set_frequency(0, {CARRIER})
    block.set_gain_mode(0, False)
    block.set_gain(0, 40 if block is source else block.get_gain_range(0).maximum() - 20)
for channel in range(channels):
    file = blocks.file_sink(8, f"{{record}}{{channel}}")
    file.set_unbuffered(True)
    top.connect((source, channel), file)
if sends == "tone":
    top.connect(blocks.vector_source_c([0.5, 0.5j, -0.5, -0.5j], True), sink)
elif sends == "echo":
    top.connect(source, blocks.multiply_const_cc(0), blocks.delay(8, lead), sink)
top.run()
"""


def host(air, radio, folder, sends=None, channels=1, lead=0):
    settings = json.dumps([radio.arguments, f"{folder}/{radio.serial}-", sends, channels, lead])
    with (folder / f"{radio.serial}.log").open("w") as log:
        return air.start(radio, [sys.executable, "-c", HOST, settings], stdout=log, stderr=log)


def recorded(radio, folder, seconds, channel=0):
    path, count = folder / f"{radio.serial}-{channel}", round(seconds * RATE)
    until(lambda: path.stat().st_size >= 8 * count)
    return np.fromfile(path, np.complex64, count)


def test_a_tone_arrives_with_the_crystals_offset_the_paths_delay_and_loss_and_known_noise(tmp_path):
    with VirtualAir(held=True) as air:
        sender = air.radio("pluto", ppm=12, delay=3e-6, loss_db=30)
        listener = air.radio("bladerf", ppm=-8, loss_db=25)
        host(air, sender, tmp_path, "tone")
        host(air, listener, tmp_path, channels=2)
        air.wait(0.6)
        channels = [recorded(listener, tmp_path, 0.5, channel)[1000:] for channel in (0, 1)]
        noise_dbfs = listener.noise_dbfs
    time = np.arange(1000, 1000 + len(channels[0])) / (RATE * (1 - 8e-6))
    sent_at = (time - 3e-6) * (1 + 12e-6) - FILTER_DELAY / RATE
    # 5 dBm at most, 20 dB under that, an amplitude of a half, 55 dB of loss and 40 dB of gain
    level = 0.5 * 10 ** ((5 - 20 - 55 + 40) / 20)
    tone = level * np.exp(2j * np.pi * (TONE * sent_at + 20e-6 * CARRIER * time))
    gains = [np.vdot(tone, heard) / np.vdot(tone, tone) for heard in channels]
    assert gains[0] == pytest.approx(1, abs=0.002)
    assert abs(gains[1]) == pytest.approx(1, abs=0.002)
    assert abs(gains[1] - 1) > 0.5
    # What is left is the noise, 31 dB under the tone, so the interpolator adds under -47 dB.
    rests = [heard - gain * tone for heard, gain in zip(channels, gains, strict=True)]
    assert [10 * np.log10(np.var(rest)) for rest in rests] == pytest.approx(
        [noise_dbfs] * 2, abs=0.1
    )
    assert abs(np.corrcoef(rests)[0, 1]) < 0.01
    assert 20 * np.log10(abs(rests[0].mean())) == pytest.approx(-60, abs=0.2)


def test_the_air_waits_for_a_host_that_cannot_run_and_goes_on_without_one_that_is_killed(tmp_path):
    with VirtualAir() as air:
        slow, other = air.radio("pluto"), air.radio("pluto")
        process = host(air, slow, tmp_path, "tone")
        host(air, other, tmp_path, "tone")
        air.wait(0.1)
        process.send_signal(signal.SIGSTOP)
        stopped_at = air.time
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.5)
        assert air.time - stopped_at < 0.1
        process.send_signal(signal.SIGCONT)
        air.wait(0.3)
        assert (slow.receiving.lost, slow.sending.missed) == (0, 0)
        process.kill()
        air.wait(0.3)
        assert (slow.pid, other.receiving.lost, other.sending.missed) == (None, 0, 0)


def test_a_stall_becomes_latency_on_a_lime_and_loses_samples_on_the_others(tmp_path):
    with VirtualAir(held=True) as air:
        radios = {name: air.radio(name) for name in PROFILES}
        for radio in radios.values():
            host(air, radio, tmp_path, "echo", lead=4000)
        air.wait(0.2)
        for radio in radios.values():
            air.stall(radio, 1.0)
        air.wait(1.3)
        lost = {name: radio.receiving.lost / RATE for name, radio in radios.items()}
        assert lost == pytest.approx({"lime": 0, "pluto": 0.89, "bladerf": 0.78}, abs=0.04)
        assert radios["lime"].sending.held / RATE == pytest.approx(1, abs=0.04)
        logs = {name: (tmp_path / f"{r.serial}.log").read_text() for name, r in radios.items()}
        assert [name for name, log in logs.items() if "sO" in log] == ["bladerf"]

        air.underflow(radios["lime"], 0.1)
        air.overflow(radios["pluto"], 0.1)
        air.unplug(radios["bladerf"])
        air.wait(0.2)
        assert radios["lime"].sending.held / RATE == pytest.approx(1.1, abs=0.04)
        assert radios["pluto"].receiving.lost / RATE - lost["pluto"] == pytest.approx(0.1, abs=0.03)
        until(lambda: "STREAM_ERROR" in (tmp_path / "1003.log").read_text())


def test_a_radio_is_found_by_its_serial_number_and_refuses_what_it_lacks():
    script = """
from gnuradio import soapy
def attempt(action):
    try:
        print(action())
    except Exception as error:
        print(error)
def source(arguments, channels=1):
    return soapy.source("driver=virtual", "fc32", channels, arguments, "", [""], [""])
first, second = source(""), source("serial=1002")
attempt(lambda: (first.has_dc_offset_mode(0), first.has_hardware_time(""), first.get_antenna(0)))
attempt(lambda: (second.list_antennas(0), second.get_gain_mode(0), second.has_hardware_time("")))
attempt(lambda: second.set_dc_offset_mode(0, True))
attempt(lambda: second.set_sample_rate(0, 250e3))
attempt(lambda: source("serial=1002", 2))
attempt(lambda: source("serial=7"))
"""
    with VirtualAir() as air:
        air.radio("lime"), air.radio("pluto")
        command = [sys.executable, "-c", script]
        lines = subprocess.check_output(command, env=air.environment, text=True, timeout=TIMEOUT)
    expected = [
        "(True, True, 'Auto')",
        "(['A_BALANCED'], True, False)",
        "does not support automatic DC removal",
        "Unsupported sample rate",
        "Unsupported number of channels",
        "no radio has the serial number 7",
    ]
    for line, text in zip(lines.splitlines(), expected, strict=True):
        assert text in line


def test_a_missing_compiler_is_an_error_that_says_what_to_install(tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(RuntimeError, match=r"apt install g\+\+ libsoapysdr-dev"):
        build.compiled("path", cache_folder=tmp_path)
