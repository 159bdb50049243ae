"""Lets GNU Radio's own interpreter import a gr-gmac that is installed in a virtual environment.

`gmac install-blocks` copies this file among the user's site packages, with a .pth file that calls
`install`; `gmac install-blocks --remove` deletes both. The environment's libraries stay out of
sight until a program asks for gr-gmac and nothing else provides it.
"""

import sys

_NAMES = ("gmac_core", "gnuradio.gmac")


class _LastResort:
    """An import finder that stands behind all others, and acts once."""

    def __init__(self, folders: list[str]) -> None:
        self._folders = folders

    def find_spec(self, name: str, *_: object) -> object:
        if name not in _NAMES or not self._folders:
            return None
        import importlib.util

        folders, self._folders = self._folders, []
        _activate(folders)
        return importlib.util.find_spec(name)


def install(prefix: str, folders: list[str]) -> None:
    """Offer `folders` to the interpreter at `prefix`. Others share the user's site packages."""
    if sys.prefix == prefix:
        sys.meta_path.append(_LastResort(folders))  # type: ignore[arg-type]


def _activate(folders: list[str]) -> None:
    import pkgutil
    import site

    # In front, since the system may hold older releases of the same libraries.
    sys.path[:0] = folders
    for folder in folders:
        site.addsitedir(folder)
    if gnuradio := sys.modules.get("gnuradio"):
        gnuradio.__path__ = pkgutil.extend_path(gnuradio.__path__, "gnuradio")
