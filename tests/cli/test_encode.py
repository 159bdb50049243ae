import json
import subprocess

import numpy as np
import pytest
import sigmf
import soundfile

from gmac_core import Encoder
from support.cli import COMMAND, gmac
from support.recordings import MESSAGES, NETWORK

SIZE = "--devices", 32, "--channel-uses", 512, "--network-seed", 11


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.savetxt("messages.csv", MESSAGES, "%d", ",")
    return tmp_path


def encode(name, *options, source="messages.csv"):
    return gmac("encode", source, name, *SIZE, *options)


def decode(name, *options):
    return gmac("decode", name, *SIZE, *options)


@pytest.mark.parametrize(
    "name",
    [
        "a",
        "a.sigmf-data",
        "a.sigmf",
        "a.sigmf.gz",
        "a.cf32",
        "a.CS16",
        "a.cs8",
        "a.cu8",
        "a.f32",
        "a.wav",
    ],
)
def test_every_kind_of_file_decodes_to_the_messages(name):
    assert encode(name).status == 0
    assert [report["messages"] for report in decode(name, "--json").json] == MESSAGES.tolist()


def test_floats_are_the_encoders_frames_in_every_container():
    expected = Encoder(NETWORK).frames(MESSAGES).ravel()
    assert [encode(name).status for name in ("a.cf32", "a.sigmf-meta", "a.wav")] == [0] * 3
    pair = sigmf.fromfile("a.sigmf-meta")
    pair.validate()
    assert pair.get_global_field("core:sample_rate") == NETWORK.chip_rate
    for values in np.fromfile("a.cf32", "<f4"), pair.read_samples(), soundfile.read("a.wav")[0]:
        np.testing.assert_array_equal(values.view(values.real.dtype).ravel(), expected)


def test_integers_leave_room_for_the_peaks():
    assert encode("a.cs16", "--ebn0", -5).status == 0
    values = np.fromfile("a.cs16", "<i2") / 2**15
    assert values.std() == pytest.approx(0.2, rel=0.05)


@pytest.mark.parametrize("radio", [(), ("--channel", "radio", "--rate", "1.024M")])
def test_noise_has_the_ebn0_that_was_asked_for(radio):
    assert encode("a", "--ebn0", 12, *radio).status == 0
    reports = decode("a", "--json", *radio[:2]).json
    assert [report["messages"] for report in reports] == MESSAGES.tolist()
    assert np.mean([report["ebn0_db"] for report in reports]) == pytest.approx(12, abs=0.7)


def test_the_seed_selects_the_noise(folder):
    for name, seed in (("a.cf32", 1), ("b.cf32", 1), ("c.cf32", 2)):
        encode(name, "--ebn0", 5, "--seed", seed)
    first, same, other = (path.read_bytes() for path in sorted(folder.glob("*.cf32")))
    assert first == same != other


@pytest.mark.parametrize("form", ["--json", "--csv"])
def test_what_decode_prints_can_be_encoded_again(folder, form):
    encode("a.cf32")
    (folder / "printed").write_text(decode("a.cf32", form).out)
    encode("b.cf32", source="printed")
    assert (folder / "a.cf32").read_bytes() == (folder / "b.cf32").read_bytes()


def test_the_table_has_a_row_for_each_frame():
    encode("a.cf32", "--ebn0", 12)
    heading, *rows = (line.split() for line in decode("a.cf32").out.splitlines())
    assert heading == ["frame", "heard", "Eb/N0", "device:message"]
    assert [(row[0], row[1], row[3]) for row in rows] == [
        (str(frame), "32", f"0:{MESSAGES[frame, 0]}") for frame in range(12)
    ]


@pytest.mark.parametrize("activity", ["always", "sporadic"])
@pytest.mark.parametrize("noise", [(), ("--ebn0", 8)])
def test_packets_make_the_round_trip(folder, activity, noise):
    (folder / "readings.csv").write_text("device,text\n3,21.5 C\n9,\x1b[2J\n")
    encode("a", "--activity", activity, *noise, source="readings.csv")
    options = "--activity", activity, "--packets"
    found = [(p["device"], p["payload"]) for p in decode("a", *options, "--json").json]
    assert found == [(9, b"\x1b[2J".hex()), (3, b"21.5 C".hex())]
    table = decode("a", *options, "--annotate").out
    assert "'21.5 C'" in table
    assert "\x1b" not in table
    assert json.loads((folder / "a.sigmf-meta").read_text())["annotations"][-1]["core:label"] == (
        "device 3"
    )


def test_messages_and_samples_can_be_piped(folder):
    encode("a.cs16")
    with open("b.cs16", "wb") as file:
        command = [*COMMAND, "encode", "-", "-", "--type", "cs16", *map(str, SIZE)]
        subprocess.run(
            command, input=(folder / "messages.csv").read_bytes(), stdout=file, check=True
        )
    assert (folder / "a.cs16").read_bytes() == (folder / "b.cs16").read_bytes()


def test_no_file_is_replaced_unasked(folder):
    (folder / "a.sigmf-meta").write_text("mine")
    assert "--force" in encode("a.sigmf-data").error
    assert "is the file of messages" in encode("messages.csv", "--type", "cu8", "--force").error
    assert (folder / "a.sigmf-meta").read_text() == "mine"
    assert encode("a.sigmf-data", "--force").status == 0


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["a.txt"], "no extension of a recording"),
        (["a.cu8", "--type", "cs16"], "its name says cu8"),
        (["a", "--type", "cs61"], "did you mean 'cs16'"),
        (["a.wav", "--type", "cs8"], "WAV has no sample type"),
        (["nowhere/a.cf32"], "no folder"),
        (["a.cf32", "--rate", "1M"], 'channel = "radio"'),
        (["a_250k.cf32", "--channel", "radio", "--rate", "1M"], "its name says"),
        (["a.cf32", "--rate", "fast"], "not a number"),
        (["a.cf32", "--ebn0", "nan"], "not a finite number"),
    ],
)
def test_a_bad_request_is_one_line_and_writes_nothing(folder, arguments, cause):
    assert cause in encode(*arguments).error
    assert [path.name for path in folder.iterdir()] == ["messages.csv"]


def test_a_timestamp_for_a_frame_number_does_not_fill_the_disk(folder):
    (folder / "late.csv").write_text("frame,device,message\n1700000000,0,1\n")
    outcome = gmac("encode", "late.csv", "a.cf64", "--channel-uses", 1 << 17)
    assert "frame number that is too big" in outcome.error


@pytest.mark.parametrize(("heading", "is_remarked"), [("when", True), ("frame", False)])
def test_rows_that_have_no_frame_but_an_ignored_column_get_a_remark(tmp_path, heading, is_remarked):
    (tmp_path / "m.csv").write_text(f"{heading},device,message,note\n3,5,200,x\n")
    outcome = gmac("encode", tmp_path / "m.csv", tmp_path / "m.cf32")
    assert (outcome.status, "no column is called frame" in outcome.stderr) == (0, is_remarked)


def test_a_radios_recording_with_gaps_between_beacons_gives_every_message_back():
    flags = "--channel", "radio", "--beacon-interval", 4, "--rate", "250k"
    assert encode("a.cf32", *flags).status == 0
    assert [row["messages"] for row in decode("a.cf32", *flags, "--json").json] == MESSAGES.tolist()
