"""The questions that monitors and pools answer."""

from abc import ABC, abstractmethod
from collections.abc import Iterable
from dataclasses import replace

from desq._support import checks
from desq._support.errors import InputError
from desq.estimate import Estimate
from desq.monitors import verdicts
from desq.monitors.series import Warmup


class Questions(ABC):
    """Each question takes ``warmup``: ``"auto"`` to find it, ``None`` to cut nothing, or how much
    to cut (a count of observations; for a level, a span of time)."""

    _is_steered = False  # set once a stopping rule has looked

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _basis(self, warmup: Warmup) -> verdicts.Basis:
        """The data that is left after the warm-up, and whether it is steady."""

    def quantile(self, p: float, *, confidence: float = 0.95, warmup: Warmup = "auto") -> Estimate:
        """The value that a share ``p`` of the observations do not exceed."""
        return self.quantiles([p], confidence=confidence, warmup=warmup)[0]

    def quantiles(
        self,
        ps: Iterable[float],
        simultaneous: bool = False,
        *,
        confidence: float = 0.95,
        warmup: Warmup = "auto",
    ) -> list[Estimate]:
        """Several quantiles. If ``simultaneous``, the confidence is that all intervals hold."""
        if isinstance(ps, str) or not isinstance(ps, Iterable):
            raise InputError(f"ps must be a list such as [0.5, 0.99], not {ps!r}.")
        shares = [checks.probability(p) for p in ps]
        confidence, basis = self._prepare(confidence, warmup)
        # Šidák's correction holds for normal errors, however they are correlated.
        each = confidence ** (1 / len(set(shares))) if simultaneous and shares else confidence
        estimates = (verdicts.estimate(basis, p, each) for p in shares)
        return [replace(estimate, confidence=confidence) for estimate in estimates]

    def mean(self, *, confidence: float = 0.95, warmup: Warmup = "auto") -> Estimate:
        """The mean."""
        confidence, basis = self._prepare(confidence, warmup)
        return verdicts.estimate(basis, None, confidence)

    def fraction_above(
        self, x: float, *, confidence: float = 0.95, warmup: Warmup = "auto"
    ) -> Estimate:
        """The share of the observations that are greater than ``x``."""
        threshold = checks.number(x, "x")
        confidence, basis = self._prepare(confidence, warmup)
        return verdicts.share_above(basis, threshold, confidence)

    def _prepare(self, confidence: float, warmup: Warmup) -> tuple[float, verdicts.Basis]:
        if isinstance(warmup, str) and warmup != "auto":
            raise InputError(f'warmup must be "auto", None or a number, not {warmup!r}.')
        return checks.probability(confidence, "confidence"), self._basis(warmup)
