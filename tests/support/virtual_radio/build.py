"""Compiles the driver, once for each version of its source."""

import ctypes
import fcntl
import hashlib
import shutil
import subprocess
from functools import cache
from pathlib import Path

_HERE = Path(__file__).parent
_FLAGS = ["-std=c++17", "-shared", "-fPIC", "-Wall"]
_NEEDS = "the virtual radio needs g++ and SoapySDR's headers: apt install g++ libsoapysdr-dev"


def compiled(name, *flags, cache_folder=_HERE / "__pycache__"):
    """Return the library built from NAME.cpp, which is alone in its folder."""
    source = _HERE / f"{name}.cpp"
    digest = hashlib.sha256(source.read_bytes() + repr([_FLAGS, flags]).encode()).hexdigest()
    library = cache_folder / f"{name}-{digest[:12]}" / f"{name}.so"
    library.parent.mkdir(parents=True, exist_ok=True)
    with source.open() as lock:
        fcntl.flock(lock, fcntl.LOCK_EX)
        if not library.exists():
            if not shutil.which("g++"):
                raise RuntimeError(_NEEDS)
            partial = library.parent.with_suffix(".partial")
            command = ["g++", *_FLAGS, source, *flags, "-o", partial]
            done = subprocess.run(command, capture_output=True, text=True)
            if done.returncode:
                raise RuntimeError(f"{_NEEDS}\n{done.stderr}")
            partial.rename(library)
    return library


def driver_folder():
    """Return the folder from which SoapySDR loads the driver."""
    return compiled("driver", "-O1", "-lSoapySDR").parent


@cache
def path_adder():
    """Return `add_path` of path.cpp."""
    function = ctypes.PyDLL(
        str(compiled("path", "-O3", "-march=native", "-fcx-limited-range"))
    ).add_path
    function.argtypes = [ctypes.c_void_p, ctypes.c_long, ctypes.c_void_p, *[ctypes.c_double] * 5]
    function.restype = None
    return function
