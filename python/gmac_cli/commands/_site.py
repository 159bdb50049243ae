"""How `gmac design` plans a site and reports the plan."""

import dataclasses
from typing import Any

from gmac_cli import output
from gmac_cli.commands._design import judge, prediction_text, simulated
from gmac_cli.commands._duty import duties, duty_facts
from gmac_core.network.model import Network
from gmac_core.planning import link
from gmac_core.planning.duty import gap_caveats
from gmac_core.planning.planner import Plan, plan_site
from gmac_core.planning.site import Site
from gmac_core.simulation import Measurement, Point, simulate
from gmac_core.theory.design import predicted_error_rates

_HEADINGS = ("At the edge", "Sent, dBm", "Received, dBm", "Needed, dBm", "Margin, dB", "Coverage")


def plan_and_show(
    site: Site, ebn0_db: float, confirm: int, threads: int | None, json: bool
) -> Network:
    """Print a site's plan, and return its network unless `confirm` frames show that it misses."""
    plan = plan_site(site, ebn0_db, lambda point: _trial(point, threads))
    measured = None
    if confirm:
        # The planner's trials chose the design, so only other noise can confirm it.
        point = site.point(plan.network, plan.ebn0_db)
        measured = simulated(
            dataclasses.replace(point, frames=confirm, errors=0, seed=1000), threads
        )
    report = _report(site, plan, measured)
    if json:
        output.json_line(dataclasses.asdict(plan.network) | report)
    else:
        _show(site, plan.network, report)
    for caveat in report["caveats"]:
        output.note(caveat)
    if measured is not None:
        judge(measured, site.error_rate, every_level=False)
    return plan.network


def _trial(point: Point, threads: int | None) -> Measurement:
    (trial,) = simulate(point, threads=threads)
    tried = f"channel_uses = {point.network.channel_uses} at {point.ebn0_db:g} dB"
    output.note(f"Simulated {tried}: {trial.counts.errors:,} of {trial.counts.sent:,} packets lost")
    return trial


def _report(site: Site, plan: Plan, measured: Measurement | None) -> dict[str, Any]:
    network, budget = plan.network, site.budget(plan.network, plan.ebn0_db)
    senders, air_time = site.senders(network), link.air_time(network)
    report = {
        "ebn0_db": plan.ebn0_db,
        "senders": senders,
        "target": site.error_rate,
        **{name: direction._asdict() for name, direction in budget._asdict().items()},
        "limit": budget.limit,
        "air_time": air_time,
        "slot_time": link.slot_time(network),
        "energy": link.packet_energy(network, site.radios.device_power_dbm),
        **duties(network, site.active(network) if site.interval else None),
        "caveats": plan.caveats + site.shortfalls(budget) + gap_caveats(network),
    }
    if plan.trial is None:
        setting = {"senders": senders, "max_range": site.radius}
        report["predicted"] = predicted_error_rates(network, plan.ebn0_db, **setting)[0]
    for name, run in ("trial", plan.trial), ("confirmation", measured):
        if run is not None:
            report[name] = {
                "senders": run.point.senders,
                "sent": run.counts.sent,
                "lost": run.counts.errors,
                "interval": run.counts.interval(),
            }
    return report


def _show(site: Site, network: Network, report: dict[str, Any]) -> None:
    radios, senders = site.radios, report["senders"]
    facts = {
        "network": f"{network.channel}, {network.activity}, {network.codebook}, equal power"
        + ", secure" * network.secure,
        "channel_uses": network.channel_uses,
        "packet_frames": network.packet_frames,
        "Eb/N0": f"{report['ebn0_db']:g} dB per payload bit, at each antenna",
        "target": f"a packet loss of {site.error_rate:.1e} with {senders} senders at once",
    }
    if "predicted" in report:
        facts["predicted"] = prediction_text(network, report["predicted"])
    for name in filter(report.__contains__, ("trial", "confirmation")):
        line = "{lost:,} of {sent:,} lost with {senders} at once; 95% interval {:.1e} to {:.1e}"
        facts[name] = line.format(*report[name]["interval"], **report[name])
    facts |= {
        "air time": "{air_time:.3f} s in a slot of {slot_time:.3f} s".format(**report),
        "energy": f"{1e3 * report['energy']:.3g} mJ radiated for a packet at full power",
        **duty_facts(network, report),
        "path loss": f"{radios.path_loss_db:g} + {10 * radios.path_loss_exponent:g}·log10(km) dB: "
        f"{report['uplink']['path_loss_db']:.1f} dB at {site.radius:g} m",
        "noise figures": f"{radios.station_noise_figure_db:g} dB at the base station, "
        f"{radios.device_noise_figure_db:g} dB at a device",
        "limited by": f"the {report['limit']}",
    }
    output.facts(facts | {"": ""})
    levels = ("sent_dbm", "received_dbm", "needed_dbm", "margin_db")
    rows = [
        [name, *(f"{report[name][key]:.1f}" for key in levels), f"{report[name]['coverage']:.1%}"]
        for name in link.LinkBudget._fields
    ]
    output.table(_HEADINGS, rows)
