"""`gmac doctor`: what is wrong with this install, and the cure.

It imports neither the core nor `output`, whose libraries may be what is wrong.
"""

import typer

from gmac_cli.environment.diagnosis import findings
from gmac_cli.text import printable


def command() -> None:
    """Check this install, and say how to mend it.

    The exit status is 1 if a check fails. A note is about something optional.
    """
    failures = 0
    for finding in findings():
        print(f"{finding.verdict:<6}{finding.subject:<14} {printable(finding.text)}", flush=True)
        if finding.cure:
            print(f"{'':<15}cure: {printable(finding.cure)}")
        failures += finding.verdict == "FAIL"
    if failures:
        print(f"\n{failures} of these checks failed. Mend the first, and run this again.")
        raise typer.Exit(1)
    print("\ngr-gmac works.")
