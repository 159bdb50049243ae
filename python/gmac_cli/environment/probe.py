"""Running a few lines of Python in another process, where a crash cannot harm this one."""

import signal
import subprocess
import sys
from collections.abc import Mapping
from typing import NamedTuple

_TIMEOUT = 300  # seconds; compiling the decoder on a small board takes a good part of it


class Answer(NamedTuple):
    """The last line that the code printed, or the last line of its error."""

    ok: bool
    text: str
    errors: str = ""


def probe(
    code: str, python: str = sys.executable, environment: Mapping[str, str] | None = None
) -> Answer:
    """Run `code`. As in the `gmac` command, the working directory is no source of modules."""
    prelude = "import sys; sys.path = [folder for folder in sys.path if folder]\n"
    try:
        done = subprocess.run(
            [python, "-c", prelude + code],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_TIMEOUT,
        )
    except subprocess.TimeoutExpired:
        return Answer(False, f"no answer in {_TIMEOUT} s")
    except OSError as error:
        return Answer(False, f"{python}: {error.strerror}")
    if done.returncode < 0:
        return Answer(False, f"Python crashed: {signal.strsignal(-done.returncode)}", done.stderr)
    lines = (done.stderr if done.returncode else done.stdout).strip().splitlines()
    return Answer(done.returncode == 0, lines[-1] if lines else "", done.stderr)
