"""`gmac device`: run one device from a settings file."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Exit, Option

from gmac_cli import options
from gmac_cli.service import printing

LINES_REFUSED = 3


def command(
    file: Annotated[Path, Argument(metavar="SETTINGS", help="The settings file.")],
    is_hex: Annotated[bool, Option("--hex", help="Each line is a payload in hex.")] = False,
    new: Annotated[bool, Option("--new", help="Write a starter file.")] = False,
    check: printing.Check = False,
    force: options.Force = False,
) -> None:
    """Run one device, which sends each line of its input.

    It exits when the input has ended and has been on the air: with status 3 if a line was too
    long or not hex. Signals, the log and the other statuses are those of gmac station.

    \b
    gmac device device.toml --new               write a starter file
    echo "21.5 C" | gmac device device.toml     send one packet
    """
    from gmac_cli.service import device, device_settings

    if new:
        printing.write_starter(file, device_settings.starter(), force)
    elif check:
        printing.show(device_settings.load(file)[0])
    elif device.run(file, is_hex):
        raise Exit(LINES_REFUSED)
