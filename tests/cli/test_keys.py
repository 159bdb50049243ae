import shutil

from support.cli import gmac
from support.station import broadcasting, report


def test_the_two_files_that_it_names_let_a_subscriber_listen(tmp_path):
    text = gmac("keys", tmp_path / "keys", "--client", "lab").out
    assert "copy lab.key_secret and station.key" in text
    for name in ("lab.key_secret", "station.key"):
        shutil.copy(tmp_path / "keys" / name, tmp_path)
    with broadcasting([report(3)], keys=tmp_path / "keys") as endpoint:
        flags = ["listen", "--endpoint", endpoint, "--json", "--count", 1]
        assert "nothing came" in gmac(*flags, "--timeout", 0.5).error
        assert gmac(*flags, "--keys", tmp_path / "lab.key_secret").json[0]["frame"] == 3


def test_no_key_is_ever_replaced(tmp_path):
    assert gmac("keys", tmp_path).status == 0
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    assert "already has a key" in gmac("keys", tmp_path).error
    assert gmac("keys", tmp_path, "--client", "second").out.count("Wrote") == 2
    assert {path: path.read_bytes() for path in before} == before
