"""How `gmac network` and `gmac design` state each side's duty cycle."""

from typing import Any

from gmac_core.air.period import beacon_duty, frame_interval
from gmac_core.network.model import Network
from gmac_core.planning.duty import device_duty, percent


def duties(network: Network, active: float | None) -> dict[str, Any]:
    """Return a radio network's duty cycles, if devices send in this share of the frames."""
    if network.channel != "radio":
        return {}
    device = None if active is None else device_duty(network, active)
    return {"device_duty": device, "beacon_duty": beacon_duty(network)}


def duty_facts(network: Network, values: dict[str, Any], traffic: str = "") -> dict[str, str]:
    """Return the lines for what `duties` gave. `traffic` says what the device's figure assumes."""
    if network.channel != "radio":
        return {}
    device, interval = values["device_duty"], network.beacon_interval
    return {
        "device duty cycle": "unknown without --interval"
        if device is None
        else percent(device) + traffic,
        "beacon duty cycle": f"{percent(values['beacon_duty'])}, at beacon_interval = {interval}: "
        f"one every {1e3 * interval * frame_interval(network):,.4g} ms",
        "duty cycle rules": "they differ by country and band; check your own",
    }
