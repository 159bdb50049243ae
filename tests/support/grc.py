"""GNU Radio Companion's block library and compiler, with this checkout's blocks."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).parents[2]
BLOCKS = ROOT / "grc"
EXAMPLES = ROOT / "gr-gmac" / "examples"


def grcc(files, folder):
    """Run the real `grcc` on flowgraph files. Its scripts go to `folder`."""
    # On its own, grcc starts the system's interpreter, which does not see this environment.
    command = [sys.executable, shutil.which("grcc"), "-o", folder, *files]
    environment = {**os.environ, "GRC_BLOCKS_PATH": str(BLOCKS)}
    return subprocess.run(command, env=environment, capture_output=True, text=True)


def compile_example(name, folder):
    """Compile gr-gmac/examples/NAME.grc, whose id must be NAME, and return its script."""
    done = grcc([EXAMPLES / f"{name}.grc"], folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return Path(folder) / f"{name}.py"
