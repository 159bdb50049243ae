"""`gmac install-blocks`: make the blocks appear and run in GNU Radio Companion."""

from collections import Counter
from typing import Annotated

import typer

from gmac_cli import output
from gmac_cli.environment import registration


def command(
    remove: Annotated[bool, typer.Option("--remove", help="Undo it.")] = False,
) -> None:
    """Make the blocks appear and run in GNU Radio Companion.

    This is for a Companion or a grcc that is started in the usual way; `gmac companion` needs
    none of it. It writes only under your home folder. Run it again after an upgrade.
    """
    files = registration.remove() if remove else registration.install()
    for folder, count in Counter(path.parent for path in files).items():
        output.say(f"{'Removed' if remove else 'Wrote'} {count} files in {folder}")
    if not remove:
        output.say("Restart Companion, and find the blocks under GMAC.")
    elif not files:
        output.say("The blocks were not installed.")
