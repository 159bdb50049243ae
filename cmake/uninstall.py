"""`make uninstall`: remove the files in CMake's manifest, their caches, and emptied packages."""

import os
import shutil
import sys
from pathlib import Path


def uninstall(manifest: Path) -> None:
    if not manifest.is_file():
        sys.exit(f"{manifest} does not exist: nothing was installed from this build folder")
    lines = manifest.read_text(encoding="utf-8").splitlines()
    files = [Path(os.environ.get("DESTDIR", "") + line) for line in lines]
    for file in files:
        file.unlink(missing_ok=True)
    # A package's folder would still import, as an empty namespace, if it were left behind.
    folders = {folder for file in files for folder in file.parents if _is_package(folder)}
    for folder in sorted(folders, reverse=True):
        if folder.is_dir() and set(os.listdir(folder)) <= {"__pycache__"}:
            shutil.rmtree(folder)
    print(f"Removed {len(files):,} files")


def _is_package(folder: Path) -> bool:
    return any(parent.name in ("site-packages", "dist-packages") for parent in folder.parents)


if __name__ == "__main__":
    uninstall(Path(sys.argv[1]))
