"""What the designer cannot vouch for: requests outside the simulations that its models fit."""

from gmac_core.theory.conditions import Conditions

_MOST_MESSAGE_DEVICES = 1024
# The ranges over which the packet model is fitted and checked.
_PACKET_RANGES = {
    "bits": (8, 8),
    "packet_bytes": (4, 64),
    "devices": (1, 2000),
    "senders": (1, 400),
    "power_error_db": (0, 2),
    "error_rate": (1e-3, 1),
}


def caveats(conditions: Conditions, error_rate: float) -> list[str]:
    """Return a sentence for each reason why a design for these conditions may not hold."""
    network = conditions.network
    if not network.packet_bytes:
        return _message_caveats(conditions)
    values = vars(network) | {"power_error_db": conditions.power_error_db, "error_rate": error_rate}
    values["senders"] = max(round(conditions.active * network.devices), 1)
    outside = [
        f"{name} = {values[name]:g} is "
        + (f"under {low:g}" if values[name] < low else f"over {high:g}")
        for name, (low, high) in _PACKET_RANGES.items()
        if not low <= values[name] <= high
    ]
    if network.channel == "coherent" and conditions.active < 1:
        outside.append("the traffic is sporadic on a coherent channel")
    advice = "where the packet model has hardly been checked; simulate the design before you use it"
    return [f"{' and '.join(outside)}, {advice}."] if outside else []


def _message_caveats(conditions: Conditions) -> list[str]:
    network, found = conditions.network, []
    if (network.channel, network.activity) == ("radio", "sporadic"):
        found.append(
            "This design assumes that the receiver has learned every sender's delay and frequency. "
            "A freshly started one, or one whose devices seldom send, can lose whole frames; "
            "designs for coded packets hold on such a receiver."
        )
    if network.devices > _MOST_MESSAGE_DEVICES:
        found.append(
            f"devices = {network.devices} is over {_MOST_MESSAGE_DEVICES}, where the model has "
            "hardly been checked; simulate the design before you use it."
        )
    return found
