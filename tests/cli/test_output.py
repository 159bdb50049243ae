import io

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from rich.console import Console

from gmac_cli import output
from gmac_cli.text import printable


@given(st.text())
def test_printable_text_is_one_line_and_otherwise_unchanged(text):
    assert printable(text).isprintable()
    assert (printable(text) == text) == text.isprintable()


def test_json_is_strict(capsys):
    output.json_line({"a": [float("nan"), np.float32("inf")], "b": b"\0\xff", "c": np.arange(2)})
    assert capsys.readouterr().out == '{"a": [null, null], "b": "00ff", "c": [0, 1]}\n'


def test_tables_align_and_keep_markup_as_text(capsys):
    output.table(["n", "name"], [[100, "[red]"], [2, "\x1b"]])
    assert capsys.readouterr().out.splitlines() == ["  n   name", "100  [red]", r"  2   \x1b"]


def test_progress_in_a_log_is_four_lines_on_standard_error(capsys):
    with output.progress("frames", 1000) as update:
        for done in range(1001):
            update(done)
    assert capsys.readouterr() == ("", "".join(f"frames: {n}%\n" for n in (25, 50, 75, 100)))


def test_a_progress_bar_leaves_a_redirected_result_alone(capsys, monkeypatch):
    terminal = io.StringIO()
    console = Console(file=terminal, force_terminal=True, _environ={"TERM": "xterm"})
    monkeypatch.setattr(output, "error_console", console)
    with output.progress("[frames]", 10) as update:
        update(5)
        output.say("result")
    assert capsys.readouterr().out == "result\n"
    assert "[frames]" in terminal.getvalue()
    assert "50%" in terminal.getvalue()
