"""The paper's claims, each beside what is measured and what state evolution predicts."""

from typing import NamedTuple

from gmac_core import theory
from gmac_core.paper.efficiency import Trace
from gmac_core.paper.measure import PaperResults
from gmac_core.paper.scope import CLAIM_EBN0_DB, ERROR_RATE, NAMES
from gmac_core.paper.search import Search, predicted_rate

# The paper gives soft SIC no number. It says that both of its own algorithms beat it.
_SHARES = {"bs-amp": 4 / 7, "rbs-amp": 1 / 2, "soft-threshold": 8 / 100, "soft-sic": None}


class Claim(NamedTuple):
    """One quantity. A value is None where its source has none."""

    quantity: str
    paper: float | None
    measured: float | None
    predicted: float | None

    @property
    def difference(self) -> float | None:
        """How far the measurement lies over the paper's value, as a share of that."""
        return self.measured / self.paper - 1 if self.measured and self.paper else None


def claims_of(findings: PaperResults) -> list[Claim]:
    """Return the final multiuser efficiencies, then the shares of the bound."""
    bound = theory.converse_rate(findings.scope.bits, CLAIM_EBN0_DB, ERROR_RATE)
    traces = [trace for trace in findings.traces if trace.point.schedule == "parallel"]
    searches = [search for search in findings.searches if search.ebn0_db == CLAIM_EBN0_DB]
    return [*map(_efficiency, traces), *(_share(search, bound) for search in searches)]


def _efficiency(trace: Trace) -> Claim:
    point = trace.point
    return Claim(
        f"{NAMES[point.algorithm]} efficiency, {point.ebn0_db:g} dB, R = {point.network.rate:.2f}",
        paper=1.0,
        measured=float(trace.measured[:, -1].mean()),
        predicted=None if trace.predicted is None else float(trace.predicted[-1]),
    )


def _share(search: Search, bound: float) -> Claim:
    predicted = predicted_rate(search.algorithm, search.scope.bits, search.ebn0_db)
    return Claim(
        f"{NAMES[search.algorithm]} share of the bound, {search.ebn0_db:g} dB",
        paper=_SHARES[search.algorithm],
        measured=search.met.point.network.rate / bound if search.met and bound else None,
        predicted=predicted / bound if predicted and bound else None,
    )
