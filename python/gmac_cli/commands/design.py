"""`gmac design`: the shortest frame for a target error rate, and its power profile."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

from gmac_cli import options, output
from gmac_cli.commands._design import judge, show
from gmac_cli.commands._simulation import Active, MaxDelay, PowerError, Workers
from gmac_core import checks, simulation
from gmac_core.network.model import Network
from gmac_core.simulation.point import MAX_COUNT
from gmac_core.theory import design
from gmac_core.theory.arguments import DEFAULT_ERROR_RATE


def _key(key: str) -> Any:
    _, metavar, text = options.NETWORK_KEYS[key]
    flags = ["--seed", "--network-seed"] if key == "seed" else [f"--{key.replace('_', '-')}"]
    return Option(*flags, metavar=metavar, help=text)


def command(
    file: Annotated[
        Path | None, Argument(metavar="FILE", help="The network file to write.")
    ] = None,
    devices: Annotated[int, _key("devices")] = Network.devices,
    bits: Annotated[int, _key("bits")] = Network.bits,
    ebn0: options.Ebn0 = design.DEFAULT_EBN0_DB,
    error_rate: Annotated[
        float, Option(metavar="P", help="The share of messages that may be lost.")
    ] = DEFAULT_ERROR_RATE,
    every_level: Annotated[
        bool, Option("--every-level", help="Hold each level to it, not only their mean.")
    ] = False,
    max_spread: Annotated[
        float | None, Option(metavar="DB", help="The most between two levels; 0 is equal power.")
    ] = None,
    active: Active = None,
    power_error: PowerError = None,
    max_delay: MaxDelay = None,
    channel: Annotated[str, _key("channel")] = Network.channel,
    activity: Annotated[str, _key("activity")] = Network.activity,
    false_alarm: Annotated[float, _key("false_alarm")] = Network.false_alarm,
    codebook: Annotated[str, _key("codebook")] = Network.codebook,
    seed: Annotated[int, _key("seed")] = Network.seed,
    chip_rate: Annotated[float, _key("chip_rate")] = Network.chip_rate,
    confirm: Annotated[
        int, Option(metavar="FRAMES", help="Simulate the design for this many frames.")
    ] = 0,
    threads: Workers = None,
    force: options.Force = False,
    json: options.Json = False,
) -> None:
    """Find the shortest frame for a target error rate.

    \b
    gmac design --ebn0 8                                   show the design
    gmac design site.toml --ebn0 8 --confirm 20000         simulate it, and write it
    gmac design --channel radio --activity sporadic --active 0.05 --max-delay 0.5
    """
    checks.integer("confirm", confirm, 0, MAX_COUNT)
    if file is not None:
        options.refuse_overwrite(file, force)
    setting: dict[str, Any] = {
        "active": active,
        "power_error_db": power_error,
        "max_delay": max_delay,
    }
    network = design.design_network(
        devices,
        bits,
        ebn0,
        error_rate,
        every_level=every_level,
        max_spread_db=max_spread,
        channel=channel,
        activity=activity,
        false_alarm=false_alarm,
        codebook=codebook,
        seed=seed,
        chip_rate=chip_rate,
        **setting,
    )
    measured = None
    if confirm:
        point = simulation.Point(network, ebn0, frames=confirm, errors=0, **setting)
        measured = _simulated(point, threads)
    predicted = design.predicted_error_rates(network, ebn0, **setting)
    show(network, ebn0, error_rate, predicted, measured, json)
    if measured is not None:
        judge(measured, error_rate, every_level)
    if file is not None:
        network.save(file)
        output.note(f"Wrote {file}")


def _simulated(point: simulation.Point, threads: int | None) -> simulation.Measurement:
    with output.progress("Simulating", point.frames) as update:
        return simulation.simulate(
            point, threads=threads, progress=lambda so_far: update(so_far[0].counts.frames)
        )[0]
