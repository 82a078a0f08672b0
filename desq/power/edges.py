"""Critical values from the null's order statistics. Each tail is handled as an upper tail."""

import math
from dataclasses import dataclass

from scipy.special import bdtrik

from desq.power.cells import Cells
from desq.power.ties import tie_at

_FEWEST_TIED = 3
_COARSE = 0.25  # a value that holds this many standard errors of the tail count is a real step


@dataclass(frozen=True)
class Edge:
    """The edge of a rejection region, with its interval, in units where the tail is the upper one.

    A replication is rejected above ``limit``, which clears the values tied with ``value``;
    ``low_limit`` and ``high_limit`` do the same for the bounds.
    """

    sign: int
    value: float
    low: float
    high: float
    limit: float
    low_limit: float
    high_limit: float
    is_discrete: bool = False

    def natural(self) -> tuple[float, float, float]:
        """The value and its bounds in the statistic's own units."""
        low, high = sorted((self.sign * self.low, self.sign * self.high))
        return self.sign * self.value, low, high


def quantile_edge(null: Cells, sign: int, share: float, confidence: float, relative: bool) -> Edge:
    """The sample quantile that leaves at most ``share`` of the values beyond it."""
    cells = null.facing(sign)
    tie = tie_at(cells, cells.quantile(1 - share), relative)
    low_depth, high_depth = _depths(cells.n, share, confidence)
    step = _COARSE * math.sqrt(cells.n * share * (1 - share))
    if tie.size < max(_FEWEST_TIED, step):
        low, high = _at_depth(cells, low_depth), _at_depth(cells, high_depth)
        low, high = min(low, tie.top), max(high, tie.top)
        return Edge(sign, tie.top, low, high, tie.limit, low, max(high, tie.limit))
    depths = math.ceil(low_depth), math.floor(high_depth)
    under, over = (tie_at(cells, _at_depth(cells, depth), relative) for depth in depths)
    if over.top < tie.top:
        over = tie
    return Edge(sign, tie.top, under.top, over.top, tie.limit, under.limit, over.limit, True)


def critical_edge(null: Cells, sign: int, share: float, confidence: float, relative: bool) -> Edge:
    """As ``quantile_edge``; but one step too far in would cost a discrete test its level for good.

    So where the replications cannot tell two steps apart, it takes the outer one.
    """
    edge = quantile_edge(null, sign, share, confidence, relative)
    if not edge.is_discrete:
        return edge
    cells = null.facing(sign)
    safe = tie_at(cells, min(edge.high, cells.at_rank(cells.n)), relative)
    return Edge(
        sign, safe.top, edge.low, edge.high, safe.limit, edge.low_limit, edge.high_limit, True
    )


def _depths(n: int, share: float, confidence: float) -> tuple[float, float]:
    """Ranks from the top of both bounds. Being fractions, they spend all the risk allowed."""
    risk = (1 - confidence) / 2
    deep = bdtrik(1 - risk, n, share) + 1 if n * math.log(share) < math.log(risk) else n + 1
    shallow = bdtrik(risk, n, share) + 1 if n * math.log1p(-share) < math.log(risk) else 0
    if 1 <= shallow < 2:
        # The gap below the largest value is so long that a straight line across it wastes width.
        # Given one value beyond the quantile, these are the odds that spend the rest of the risk.
        none = (1 - share) ** n
        spent = (risk - none) * (1 - share) / (n * share * none)
        odds = spent * (n - 1) * share / (1 - share)
        shallow = 1 + odds / (odds + 1 - spent) if odds > 0 else shallow
    return max(float(deep), 1.0), float(shallow)


def _at_depth(cells: Cells, depth: float) -> float:
    rank = cells.n + 1 - depth
    if not 1 <= rank <= cells.n:
        return math.inf if rank > 1 else -math.inf
    below, above = cells.at_rank(math.floor(rank)), cells.at_rank(math.ceil(rank))
    if below == above or math.isinf(below) or math.isinf(above):
        return above if math.isinf(above) else below
    return below * (1 - rank % 1) + above * (rank % 1)
