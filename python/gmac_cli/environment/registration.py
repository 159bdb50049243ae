"""Telling the user's GNU Radio Companion about the blocks, and taking that back.

Companion has no plug-in mechanism. It reads block definitions from a few folders, and runs
flowgraphs with an interpreter that sees no virtual environment.
"""

import os
import sys
from pathlib import Path

from gmac_cli.environment import places

_BRIDGE = "gr_gmac_bridge"


def install() -> list[Path]:
    """Copy the definitions to Companion, bridge to its interpreter, and return what was written."""
    # Imported here so that the doctor can use this module when the core is broken.
    from gmac_core.files import replacing

    files = {_folder() / name: text for name, text in _definitions(places.definitions()).items()}
    files |= _bridge_files() if places.private_folders() else {}
    for path, content in files.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        with replacing(path) as draft:
            draft.write_bytes(content)
    for path in _installed():
        if path not in files:
            path.unlink()
    return list(files)


def remove() -> list[Path]:
    """Delete what `install` wrote, and return it."""
    files = _installed()
    for path in [*files, *places.user_site().glob(f"__pycache__/{_BRIDGE}.*")]:
        path.unlink()
    if _folder().is_dir() and not any(_folder().iterdir()):
        _folder().rmdir()
    return files


def visible_definitions() -> Path | None:
    """Return the folder from which Companion takes the blocks, if there is one."""
    from gnuradio import gr

    lists = [
        str(_folder()),
        os.getenv("GRC_BLOCKS_PATH", ""),
        gr.prefs().get_string("grc", "local_blocks_path", ""),
        gr.prefs().get_string("grc", "global_blocks_path", ""),
        f"{gr.prefix()}/share/gnuradio/grc/blocks",
        "/usr/local/share/gnuradio/grc/blocks" if gr.prefix() == "/usr" else "",
    ]
    folders = [Path(folder) for folder in os.pathsep.join(lists).split(os.pathsep) if folder]
    # Of two definitions of a block, Companion keeps the later.
    return next((folder for folder in reversed(folders) if _definitions(folder)), None)


def is_current(folder: Path) -> bool:
    """Return whether `folder` holds this install's definitions."""
    return _definitions(folder) == _definitions(places.definitions())


def _definitions(folder: Path) -> dict[str, bytes]:
    return {path.name: path.read_bytes() for path in sorted(folder.glob("gmac*.yml"))}


def _folder() -> Path:
    # The place differs between releases, and with GRC_HIER_PATH, so Companion is asked.
    from gnuradio.grc.core.Config import Config

    if hasattr(Config, "hier_block_lib_dir"):
        return Path(Config.hier_block_lib_dir, "gr-gmac")
    # After 3.10, Companion always reads its state folder, and has no other name for it.
    from gnuradio.grc.paths import get_state_directory

    return Path(get_state_directory(), "gr-gmac")


def _bridge_files() -> dict[Path, bytes]:
    source = Path(__file__).with_name("import_hook.py").read_bytes()
    call = f"import {_BRIDGE}; {_BRIDGE}.install({sys.base_prefix!a}, {places.private_folders()!a})"
    # In this order, so that the call never exists without the module.
    return {
        places.user_site() / f"{_BRIDGE}.py": source,
        places.user_site() / f"{_BRIDGE}.pth": f"{call}\n".encode(),
    }


def _installed() -> list[Path]:
    bridge = [path for path in reversed(_bridge_files()) if path.exists()]
    return [*sorted(_folder().glob("gmac*.yml")), *bridge]
