"""Large-system theory, and networks designed from it. See docs/reference/theory.md."""

from gmac_core.theory.bounds import converse_rate, packet_loss_bound, single_device_error_rate
from gmac_core.theory.design import design_network
from gmac_core.theory.evolution import max_rate, multiuser_efficiency, state_evolution

__all__ = [
    "converse_rate",
    "design_network",
    "max_rate",
    "multiuser_efficiency",
    "packet_loss_bound",
    "single_device_error_rate",
    "state_evolution",
]
