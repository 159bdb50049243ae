"""Where the parts of this install are. Nothing here imports the blocks or the core."""

import importlib.util
import os
import site
import sys
import sysconfig
from pathlib import Path


def blocks() -> Path:
    """Return the folder of `gnuradio.gmac`."""
    spec = importlib.util.find_spec("gnuradio.gmac")
    if spec is None or spec.origin is None:
        raise ImportError("gnuradio.gmac is not installed")
    return Path(spec.origin).parent


def definitions() -> Path:
    """Return the folder of the blocks' YAML: inside the package, or beside it in a checkout."""
    packaged = blocks() / "grc"
    return packaged if packaged.is_dir() else blocks().with_name("grc")


def examples() -> dict[str, Path]:
    """Return the example flowgraphs by name."""
    return {path.stem: path for path in sorted((blocks() / "examples").rglob("*.grc"))}


def base_python() -> str:
    """Return the interpreter under this virtual environment, which is the one Companion uses."""
    # Before Python 3.11, sys._base_executable names the environment's own interpreter.
    base = Path(sys.base_prefix, "bin", f"python{sysconfig.get_python_version()}")
    return str(base) if base.exists() else os.path.realpath(sys.executable)


def private_folders() -> list[str]:
    """Return the folders of modules that a Companion started from the desktop does not see."""
    folders = [os.path.abspath(p) for p in os.getenv("PYTHONPATH", "").split(os.pathsep) if p]
    return folders + ([sysconfig.get_path("purelib")] if sys.prefix != sys.base_prefix else [])


def user_site() -> Path:
    """Return the folder of the user's own modules."""
    return Path(site.getusersitepackages())
