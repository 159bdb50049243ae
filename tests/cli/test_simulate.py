import json
import signal
import time

import pytest

from support.cli import gmac, gmac_running

SMALL = ["simulate", "--devices", 16, "--channel-uses", 192]


def test_sweep_has_every_combination():
    rows = gmac(
        *["simulate", "--devices", "8,16", "--channel-uses", "256:384:128", "--frames", 2],
        *["--ebn0", 3, "--ebn0", 5, "--algorithm", "bs-amp,rbs-amp", "--json"],
    ).json
    keys = {(r["algorithm"], r["devices"], r["channel_uses"], r["ebn0_db"]) for r in rows}
    assert len(keys) == len(rows) == 16
    assert ("rbs-amp", 8, 384, 5) in keys


def test_table_shows_false_alarms_and_levels_where_there_are_any():
    plain = gmac(*SMALL, "--frames", 10).out
    rich = gmac(*SMALL, "--frames", 10, "--activity", "sporadic", "--power-profile", "8:0,8:3").out
    for heading in ("False alarms", "Worst level"):
        assert heading in rich
        assert heading not in plain


def test_plot_names_each_curve(tmp_path):
    path = tmp_path / "sweep.svg"
    sweep = ["--ebn0", "2,3,12", "--algorithm", "bs-amp,rbs-amp", "--frames", 20]
    assert gmac(*SMALL, *sweep, "--plot", path).out
    for label in ("bs-amp", "rbs-amp", "Eb/N0 (dB)", "no error seen", "one device alone"):
        assert label in path.read_text()


def test_worst_frame_is_replayed_by_the_same_command():
    arguments = [*SMALL, "--ebn0", 2, "--frames", 400, "--best-guess", "--json"]
    frame, errors = gmac(*arguments).json[0]["worst_frames"][0]
    (replay,) = gmac(*arguments, "--replay", frame).json
    assert replay["errors"] == len(replay["wrong_devices"]) == errors


@pytest.mark.parametrize("kind", ["--packet-bytes", "--payload"])
@pytest.mark.long
def test_packets_are_counted_plotted_and_replayed(tmp_path, kind):
    arguments = [*SMALL, kind, 4, "--activity", "sporadic", "--senders", 12, "--frames", 200]
    path = tmp_path / "loss.svg"
    assert "Lost" in gmac(*arguments, "--ebn0", "3,12", "--plot", path).out
    for label in ("Eb/N0 per payload bit", "Packet loss", "bound for any code", "12 senders"):
        assert label in path.read_text()
    frame, errors = gmac(*arguments, "--ebn0", 3, "--json").json[0]["worst_frames"][0]
    (replay,) = gmac(*arguments, "--ebn0", 3, "--json", "--replay", frame).json
    assert replay["errors"] == len(replay["wrong_devices"]) == errors


def test_other_settings_need_force(tmp_path):
    arguments = [*SMALL, "--frames", 10, "--output", tmp_path / "run.csv", "--json"]
    assert gmac(*arguments).json
    assert "seed = 0, not 1" in gmac(*arguments, "--seed", 1).error
    assert gmac(*arguments, "--seed", 1, "--force").json[0]["seed"] == 1


def test_force_keeps_a_foreign_file_that_was_not_named(tmp_path):
    other = tmp_path / "site.json"
    other.write_text('{"precious": true}')
    assert "rename one" in gmac(*SMALL, "--output", tmp_path / "site.csv", "--force").error
    assert other.read_text() == '{"precious": true}'


def saved_frames(path):
    return json.loads(path.read_text())["points"][0]["frames"] if path.exists() else 0


@pytest.mark.long
def test_run_resumes_after_ctrl_c_and_after_a_kill(tmp_path):
    path = tmp_path / "run.json"
    arguments = [*SMALL, "--frames", 60_000, "--errors", 0, "--threads", 1, "--json"]
    for stop, status in ((signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)):
        before = saved_frames(path)
        with gmac_running(*arguments, "--output", path) as process:
            while saved_frames(path) == before and process.poll() is None:
                time.sleep(0.005)
            process.send_signal(stop)
            assert "Traceback" not in process.communicate()[1]
            assert process.returncode == status
        assert before < saved_frames(path) < 60_000
    assert gmac(*arguments, "--output", path).json == gmac(*arguments).json


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--ebn0", "5:3"], "ebn0 = '5:3'"),
        (["--devices", "1.5"], "devices = 1.5 is not a whole number"),
        (["--ebn0", "0:99", "--devices", "1:99"], "over 1,000 points"),
        (["--plot", "sweep.doc"], "sweep.doc: has no known format"),
        (["--plot", "absent/sweep.png"], "its folder does not exist"),
        (["--threads", 0], "threads = 0"),
        (["--channel", "radio", "--algorithm", "bs-amp,rbs-amp"], "on a radio channel use"),
    ],
)
def test_bad_option_gives_one_line(arguments, message):
    assert message in gmac("simulate", *arguments).error
