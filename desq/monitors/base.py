"""What monitors share: a name, saving, and the questions that they answer."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import ClassVar, Self

import numpy as np

from desq.estimate import Estimate
from desq.monitors import verdicts
from desq.monitors.series import Warmup
from desq.monitors.verdicts import Basis, estimate
from desq.stats.sample import Sample
from desq.stats.steadiness import diagnose, slice_means, transient_length
from desq.util import checks
from desq.util.archive import State, pack
from desq.util.arrays import Floats
from desq.util.errors import InputError
from desq.util.files import StrPath, write_atomically

# Each is called with every monitor that is constructed, so that a run can report users' own.
creation_listeners: list[Callable[["Recorder"], None]] = []


class Recorder(ABC):
    _kind: ClassVar[str]

    # A probe logs lazily, and hands over what it has when this is called.
    _before_read: Callable[[], None] | None = None

    def __init__(self, name: str = "") -> None:
        self.name = str(name)
        for listener in creation_listeners:
            listener(self)

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _state(self) -> State:
        """All that is needed to go on recording. Its arrays may be views."""

    @abstractmethod
    def _restore(self, state: State) -> None:
        """Set every attribute from ``state``, copying its arrays: ``__init__`` may not have run."""

    def save(self, path: StrPath) -> None:
        """Write the monitor to a file that ``desq.load`` opens. A failure leaves the old file."""
        write_atomically(path, self._to_bytes())

    def _to_bytes(self) -> bytes:
        return pack(self._kind, self.__getstate__())

    @classmethod
    def _from_state(cls, state: State) -> Self:
        monitor = cls.__new__(cls)
        monitor.__setstate__(state)
        return monitor

    def _catch_up(self) -> None:
        callback = self._before_read
        if callback is not None:
            self._before_read = None  # the callback may itself read this monitor
            try:
                callback()
            finally:
                self._before_read = callback

    def __getstate__(self) -> State:
        self._catch_up()
        return {"name": self.name, **self._state()}

    def __setstate__(self, state: State) -> None:
        self.name = state["name"]
        self._restore(state)

    def __bool__(self) -> bool:
        return True  # "if monitor:" must not skip a monitor that is still empty

    def __repr__(self) -> str:
        name = f" {self.name!r}" if self.name else ""
        return f"<{type(self).__name__}{name} with {len(self):,} observations>"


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


_PREFIXES = 16


class RunMonitor(Recorder, Questions):
    _is_level = False

    @abstractmethod
    def _sample(self, cut: float = 0) -> Sample:
        """The run after ``cut``. Where only whole slices can go, a little more is cut."""

    @abstractmethod
    def _checked_cut(self, warmup: object) -> float:
        """A ``warmup`` that the user gave as a number."""

    def _basis(self, warmup: Warmup) -> Basis:
        return self._basis_of(self._sample(self._given_cut(warmup)), warmup == "auto")

    def _given_cut(self, warmup: Warmup) -> float:
        return 0 if warmup is None or warmup == "auto" else self._checked_cut(warmup)

    def _basis_of(self, sample: Sample, find_warmup: bool) -> Basis:
        found = transient_length(slice_means(sample)) if find_warmup else 0
        settled = sample.part(found)
        cut = float(settled.edges[0]) if self._is_level else int(settled.edges[0])
        return Basis(settled, diagnose(settled), cut, found > 0, self._is_level, self._is_steered)

    def __getstate__(self) -> State:
        return {**super().__getstate__(), "steered": self._is_steered}

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        self._is_steered = bool(state.get("steered"))

    def _timeline(self) -> tuple[Floats, Floats]:
        """The edges of the slices, and the mean of each."""
        sample = self._sample()
        return sample.edges, sample.means

    def _narrowing(
        self, p: float, confidence: float = 0.95, warmup: Warmup = "auto"
    ) -> list[tuple[float, Estimate]]:
        """The estimate that ever longer parts of the run give, and where each part ends."""
        run = self._basis(warmup).batches
        assert isinstance(run, Sample)
        slices = len(run.counts)
        if not slices:
            return []
        stops = np.geomspace(min(_PREFIXES, slices), slices, _PREFIXES).round()
        prefixes = (run.part(0, int(stop)) for stop in np.unique(stops))
        return [
            (float(part.edges[-1]), estimate(self._basis_of(part, False), p, confidence))
            for part in prefixes
        ]
