import csv
import json
import shutil
from dataclasses import replace
from pathlib import Path

import pytest

from gmac_core import InputError, Network
from gmac_core.simulation import Point, simulate
from gmac_core.simulation.store import resume

NETWORK = Network(16, 8, 192, power_profile=[(8, 0), (8, 1)])
POINTS = [Point(NETWORK, level, frames=700, errors=500) for level in (2, 4)]
SAMPLE = Path(__file__).with_name("simulation-v1.json")


def test_run_that_is_interrupted_after_every_chunk_equals_a_whole_one(tmp_path):
    path, frames, resumed = tmp_path / "run.csv", [0], None

    def interrupt(measurements):
        counted = sum(measurement.counts.frames for measurement in measurements)
        assert counted >= frames[-1]
        if counted > frames[-1]:
            frames.append(counted)
            raise KeyboardInterrupt

    while resumed is None:
        try:
            resumed = simulate(POINTS, output=path, threads=3, progress=interrupt)
        except KeyboardInterrupt:
            continue
    assert len(frames) > 4
    assert resumed == simulate(POINTS)


def test_csv_and_json_hold_the_same_results(tmp_path):
    measurements = simulate(POINTS, output=tmp_path / "run.csv")
    with open(tmp_path / "run.csv", newline="") as file:
        table = list(csv.DictReader(file))
    saved = json.loads((tmp_path / "run.json").read_text())["points"]
    for measurement, line, row in zip(measurements, table, saved, strict=True):
        assert line["version"] == "1"
        assert float(line["error_rate"]) == row["error_rate"] == measurement.counts.error_rate
        assert (row["error_rate_low"], row["error_rate_high"]) == measurement.counts.interval()


def test_version_1_file_keeps_its_finished_point_and_resumes_the_other(tmp_path):
    finished, resumed = simulate(POINTS, output=shutil.copy(SAMPLE, tmp_path))
    saved = json.loads(SAMPLE.read_text())["points"][0]
    assert (finished.counts.frames, finished.counts.errors) == (256, saved["errors"])
    assert [level.missed for level in finished.levels] == [x["missed"] for x in saved["levels"]]
    assert [resumed] == simulate(POINTS[1])


def test_a_version_2_file_of_secure_packets_opens_whole(tmp_path):
    sample = SAMPLE.with_name("simulation-v2.json")
    network = Network(8, 8, 256, packet_bytes=4, secure=True)
    (opened,) = resume(shutil.copy(sample, tmp_path), [Point(network, 2, frames=150, errors=0)])
    saved = json.loads(sample.read_text())["points"][0]
    assert (saved["version"], opened.counts.sent) == (2, 80)
    assert opened.counts.errors == saved["errors"] > 0


def sample_older_than(key, folder):
    document, path = json.loads(SAMPLE.read_text()), folder / "run.json"
    for row in document["points"]:
        del row[key]
    path.write_text(json.dumps(document))
    return path


# The defaults of the last two are worked out from other keys.
@pytest.mark.parametrize("key", ["false_alarm", "network_seed", "best_guess", "schedule", "active"])
def test_file_that_is_older_than_a_key_resumes_and_gains_the_key(tmp_path, key):
    path = sample_older_than(key, tmp_path)
    resumed = simulate(POINTS, output=path)
    assert key in json.loads(path.read_text())["points"][0]
    assert resumed == simulate(POINTS, output=shutil.copy(SAMPLE, tmp_path))


def test_file_that_is_older_than_a_key_is_no_run_with_that_key_set(tmp_path):
    points = [replace(point, best_guess=True) for point in POINTS]
    with pytest.raises(InputError, match="best_guess = False, not True"):
        simulate(points, output=sample_older_than("best_guess", tmp_path))


@pytest.mark.parametrize(
    ("points", "message"),
    [
        (POINTS[:1], "2 points, not 1"),
        (POINTS[::-1], r"ebn0_db = 2\.0, not 4\.0"),
        ([replace(point, seed=1) for point in POINTS], "seed = 0, not 1"),
        ([replace(point, frames=800) for point in POINTS], "max_frames = 700, not 800"),
        ([replace(p, network=replace(NETWORK, seed=5)) for p in POINTS], "network_seed = 0, not 5"),
    ],
)
def test_other_settings_are_refused_and_the_file_is_kept(tmp_path, points, message):
    path = Path(shutil.copy(SAMPLE, tmp_path))
    with pytest.raises(InputError, match=message):
        simulate(points, output=path)
    assert path.read_bytes() == SAMPLE.read_bytes()


@pytest.mark.parametrize("settings", [{"impairments": "typical"}, {"max_delay": 0.3}, {}])
def test_radio_run_opens_again(tmp_path, settings):
    point = Point(Network(4, 4, 256, channel="radio"), 8, frames=2, **settings)
    first = simulate(point, output=tmp_path / "run.json")
    assert resume(tmp_path / "run.json", [point]) == first


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ('"version": 1', '"version": 3', "a newer gr-gmac"),
        ('"gmac-simulation"', '"other"', "no whole simulation result"),
        ('"points": [', '"points": [[', "no whole simulation result"),
        ('"sent": 4096,', "", "no whole simulation result"),
        ('"bits"', '"novelty": 2, "bits"', "'novelty', so a newer gr-gmac"),
        ('"frames": 256', '"frames": -1', "frames = -1"),
        ('"frames": 256', '"frames": 9999', "frames = 9999"),
    ],
)
def test_damaged_file_is_refused(tmp_path, old, new, message):
    path = tmp_path / "run.json"
    path.write_text(SAMPLE.read_text().replace(old, new))
    with pytest.raises(InputError, match=message):
        simulate(POINTS, output=path)


def test_csv_file_of_someone_elses_is_kept(tmp_path):
    path = tmp_path / "run.csv"
    path.write_text("precious")
    with pytest.raises(InputError, match=r"no run\.json to resume from"):
        simulate(POINTS, output=path)
    assert path.read_text() == "precious"


@pytest.mark.parametrize(
    ("name", "message"), [("run.txt", "no known format"), ("no/run.json", "cannot be written")]
)
def test_bad_output_is_refused_before_the_run(tmp_path, name, message):
    with pytest.raises(InputError, match=message):
        simulate(Point(NETWORK, frames=10**12, errors=0), output=tmp_path / name)


def test_run_that_could_not_start_leaves_nothing_to_refuse_the_next(tmp_path):
    radio = Point(Network(channel="radio"), impairments="max_range=1e5")
    with pytest.raises(InputError, match="max_range"):
        simulate(radio, output=tmp_path / "run.csv")
    assert simulate(POINTS[0], output=tmp_path / "run.csv")[0].done


@pytest.mark.parametrize(
    ("point", "version"),
    [
        (Point(Network(4, 8, 256, channel="radio"), frames=1, impairments="typical"), 1),
        (Point(NETWORK, frames=1, senders=16), 2),
        (Point(NETWORK, frames=1, payload_bytes=4), 2),
        (Point(replace(NETWORK, packet_bytes=4), frames=1), 2),
    ],
)
def test_file_says_version_2_only_if_the_first_release_would_misread_it(tmp_path, point, version):
    path, points = tmp_path / "run.json", [Point(NETWORK, frames=1), point]
    first = simulate(points, output=path)
    assert json.loads(path.read_text())["version"] == version
    assert resume(path, points) == first
