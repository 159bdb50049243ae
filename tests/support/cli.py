"""Running `gmac`: in this process, which is quick, or in its own, for pipes and signals."""

import io
import json
import subprocess
import sys
from contextlib import contextmanager, redirect_stderr, redirect_stdout
from dataclasses import dataclass

from gmac_cli.main import run

COMMAND = [sys.executable, "-m", "gmac_cli"]


@dataclass(frozen=True)
class Outcome:
    status: int
    stdout: str
    stderr: str

    @property
    def out(self):
        """Standard output, of a command that must have succeeded."""
        assert self.status == 0, self.stderr
        return self.stdout

    @property
    def json(self):
        """The JSON lines of a command that must have succeeded."""
        return [json.loads(line) for line in self.out.splitlines()]

    @property
    def error(self):
        """The one line of a command that must have failed."""
        assert self.status != 0, self.stdout
        assert self.stderr.startswith("gmac: "), self.stderr
        assert self.stderr.count("\n") == 1, self.stderr
        return self.stderr.removeprefix("gmac: ").rstrip("\n")


def gmac(*arguments):
    """Run `gmac` in this process. Arguments may be paths and numbers."""
    with redirect_stdout(io.StringIO()) as stdout, redirect_stderr(io.StringIO()) as stderr:
        status = run([str(argument) for argument in arguments])
    return Outcome(status, stdout.getvalue(), stderr.getvalue())


def gmac_process(*arguments, **options):
    """Run `gmac` in its own process. `options` go to `subprocess.run`; `input` is bytes."""
    done = subprocess.run([*COMMAND, *map(str, arguments)], capture_output=True, **options)
    return Outcome(done.returncode, done.stdout.decode(), done.stderr.decode())


@contextmanager
def gmac_running(*arguments, **options):
    """Yield `gmac` as a running `Popen` with text pipes. It is killed at the end."""
    options = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen([*COMMAND, *map(str, arguments)], **options) as process:
        try:
            yield process
        finally:
            process.kill()
