import os
import subprocess

import pytest

from gmac_cli.environment import places
from support.cli import COMMAND, gmac

# Companion imports this as it starts. It reports what the real window has loaded, and leaves.
SPY = """
import os, sys
if "gnuradio-companion" in sys.orig_argv[1]:
    from gi.repository import Gio, GLib

    def look():
        application = Gio.Application.get_default()
        if application is None or application.get_active_window() is None:
            return True
        page = application.get_active_window().current_page
        print("opened", page.file_path, page.flow_graph.is_valid(), flush=True)
        os._exit(0)

    GLib.timeout_add(100, look)
"""


def test_the_examples_are_listed():
    assert {"loopback", "loopback_qt"} <= set(gmac("companion", "--examples").out.split())


def test_an_unknown_flowgraph_gets_a_suggestion():
    assert "did you mean 'loopback'?" in gmac("companion", "lopback").error


def test_without_a_display_it_says_so_and_copies_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("GDK_BACKEND", "x11")
    monkeypatch.delenv("DISPLAY", raising=False)
    monkeypatch.chdir(tmp_path)
    assert "cannot open a display" in gmac("companion", "loopback").error
    assert not any(tmp_path.iterdir())


@pytest.mark.long
def test_companion_opens_a_valid_copy_of_an_example_and_keeps_the_users_changes(tmp_path):
    (tmp_path / "sitecustomize.py").write_text(SPY)
    copy = tmp_path / "loopback.grc"

    def open_example():
        done = subprocess.run(
            ["xvfb-run", "--auto-servernum", *COMMAND, "companion", "loopback"],
            cwd=tmp_path,
            env=os.environ | {"PYTHONPATH": str(tmp_path), "GDK_BACKEND": "x11"},
            capture_output=True,
            text=True,
        )
        assert f"opened {copy} True" in done.stdout, done.stdout + done.stderr

    open_example()
    assert copy.read_bytes() == places.examples()["loopback"].read_bytes()
    copy.write_text(copy.read_text() + "# mine\n")
    open_example()
    assert copy.read_text().endswith("# mine\n")
