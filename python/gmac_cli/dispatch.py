"""Finds the subcommands, and imports only the one that runs.

A module with a list `SUBCOMMANDS` of functions is a group, and its `command` gives only its help.
"""

import ast
import difflib
import importlib
from collections.abc import Sequence
from pathlib import Path

import typer

from gmac_cli import commands

_SUMMARY = "Massive IoT uplinks for GNU Radio, decoded by approximate message passing."


class UsageError(Exception):
    """A command line that cannot be parsed."""

    exit_code = 2


def dispatch(arguments: Sequence[str]) -> int:
    """Run the subcommand that `arguments` start with, and return its exit status."""
    name, *rest = arguments or ["--help"]
    if name == "help":
        return dispatch([*rest[:1], "--help"])
    if name in ("-h", "--help"):
        print(_overview())
        return 0
    if name == "--version":
        from importlib.metadata import version

        print(f"gmac {version('gr-gmac')}")
        return 0
    return _invoke(name, rest)


def sources() -> dict[str, Path]:
    """Return each subcommand's name and source file."""
    paths = sorted(Path(commands.__file__).parent.glob("[a-z]*.py"))
    return {path.stem.replace("_", "-"): path for path in paths}


def _invoke(name: str, arguments: list[str]) -> int:
    known = sources()
    if name not in known:
        close = difflib.get_close_matches(name.lower(), known, n=1)
        advice = f"did you mean {close[0]!r}?" if close else "see: gmac --help"
        raise UsageError(f"{name!r} is not a command; {advice}")
    module = importlib.import_module(f"{commands.__name__}.{known[name].stem}")
    app = typer.Typer(add_completion=False, rich_markup_mode=None)
    settings = {"help_option_names": ["-h", "--help"]}
    if subcommands := getattr(module, "SUBCOMMANDS", ()):
        app.callback(context_settings=settings)(module.command)
        for function in subcommands:
            app.command(function.__name__.rstrip("_"))(function)
        arguments = arguments or ["--help"]
    else:
        app.command(name, context_settings=settings)(module.command)
    try:
        parser = typer.main.get_command(app)
        return parser.main(arguments, prog_name=f"gmac {name}", standalone_mode=False) or 0
    except typer.TyperException as error:
        reason = " ".join(error.format_message().split()).rstrip(".")
        raise UsageError(f"{reason}; see: gmac {name} --help") from None


def _overview() -> str:
    rows = [f"  {name:<16}{_summary(path)}" for name, path in sources().items()]
    usage = "Usage: gmac COMMAND [OPTIONS]\n       gmac COMMAND --help\n       gmac --version"
    return "\n".join([usage, "", _SUMMARY, "", "Commands:", *rows])


def _summary(path: Path) -> str:
    """Return the first line of a command's help. Its source is read, since imports are slow."""
    for node in ast.parse(path.read_bytes()).body:
        if isinstance(node, ast.FunctionDef) and node.name == "command":
            return (ast.get_docstring(node) or "").partition("\n")[0]
    return ""
