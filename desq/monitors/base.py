"""What monitors share: a name, saving, and the questions that they answer."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace
from typing import Any, ClassVar, NamedTuple

from desq.estimate import Estimate
from desq.monitors import verdicts
from desq.monitors.verdicts import Basis
from desq.options import Warmup
from desq.stats import steadiness
from desq.stats.sample import Sample
from desq.stats.steadiness import Pattern
from desq.util import checks
from desq.util.archive import State, pack
from desq.util.errors import InputError
from desq.util.files import StrPath, write_atomically

# Each is called with every monitor that is constructed, so that a run can report users' own.
creation_listeners: list[Callable[["Recorder"], None]] = []


class Facts(NamedTuple):
    """What a probe knows about a monitor's values, and they themselves do not show."""

    low: float = -math.inf
    high: float = math.inf
    backlog: tuple[float, ...] = ()  # the course of the number waiting
    is_swamped: bool = False  # far more are waiting than were served
    is_stock: bool = False
    is_sorted: bool = False  # by a reader
    has_heavy_jumps: bool = False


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
        write_atomically(path, to_bytes(self))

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

    _was_stopped = False  # set once a stopping rule has looked

    @abstractmethod
    def __len__(self) -> int: ...

    @abstractmethod
    def _basis(self, warmup: Warmup) -> verdicts.Basis:
        """The data that is left after the warm-up, and whether it is steady."""

    def quantile(self, p: float, *, confidence: float = 0.95, warmup: Warmup = "auto") -> Estimate:
        """The value that a share ``p`` of the observations do not exceed.

        That is NumPy's ``inverted_cdf``. A warm-up past the first 16,384 values is rounded up by at
        most 1/64 of the run.

        Parameters
        ----------
        p : float
            Such as 0.99.
        confidence : float
            How sure the interval is to hold.
        warmup : "auto", None or number
            What to cut from the start: what clearly lies outside the rest, nothing, or a count of
            values (for a level, a time).
        """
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

    def _prepare(self, confidence: float, warmup: Warmup) -> tuple[float, Basis]:
        return checks.probability(confidence, "confidence"), basis_of(self, warmup)


class RunMonitor(Recorder, Questions):
    _is_level = False
    _facts: Facts | Callable[[], Facts] = Facts()

    @abstractmethod
    def _sample(self, cut: float = 0) -> Sample:
        """The run after ``cut``. Where only whole slices can go, a little more is cut."""

    @abstractmethod
    def _checked_cut(self, warmup: object) -> float:
        """A ``warmup`` that the user gave as a number."""

    def _basis(self, warmup: Warmup) -> Basis:
        return basis_from(self, sample_of(self, warmup), find_warmup=warmup == "auto")

    def __getstate__(self) -> State:
        state = {**super().__getstate__(), "steered": self._was_stopped}
        facts = facts_of(self)
        return state if facts == Facts() else state | {"facts": list(facts)}

    def __setstate__(self, state: State) -> None:
        super().__setstate__(state)
        self._was_stopped = bool(state.get("steered"))
        facts = Facts(*state.get("facts", ()))
        self._facts = facts._replace(backlog=tuple(facts.backlog))


# The rest of desq reaches into monitors through these, which keeps them off the public classes.


def basis_of(source: Questions, warmup: Warmup) -> Basis:
    if isinstance(warmup, str) and warmup != "auto":
        raise InputError(f'warmup must be "auto", None or a number, not {warmup!r}.')
    return source._basis(warmup)


def sample_of(monitor: RunMonitor, warmup: Warmup = None) -> Sample:
    """The run, less a warm-up that is given as a number."""
    return monitor._sample(given_cut(monitor, warmup))


def given_cut(monitor: RunMonitor, warmup: Warmup) -> float:
    return 0 if warmup is None or warmup == "auto" else monitor._checked_cut(warmup)


def basis_from(monitor: RunMonitor, sample: Sample, *, find_warmup: bool) -> Basis:
    """The basis that this part of the monitor's run gives."""
    found = steadiness.transient_length(steadiness.slice_means(sample)) if find_warmup else 0
    settled, facts = sample.part(found), facts_of(monitor)
    cut = float(settled.edges[0]) if monitor._is_level else int(settled.edges[0])
    pattern = steadiness.diagnose(settled)
    # A stock that is drawn down and refilled is in its cycle, not adrift.
    if facts.is_stock and pattern is not Pattern.STEADY:
        pattern = Pattern.SLOW if steadiness.rises_and_falls(sample.means) else pattern
    pattern = steadiness.worst(pattern, known_pattern([facts]))
    limits = facts.low, facts.high
    kinds = monitor._is_level, monitor._was_stopped
    return Basis(settled, pattern, cut, found > 0, *kinds, limits, facts.has_heavy_jumps)


def known_pattern(facts: Sequence[Facts]) -> Pattern:
    if any(each.is_sorted for each in facts):
        return Pattern.SORTED
    if 2 * sum(each.is_swamped for each in facts) > len(facts):
        return Pattern.BACKLOG
    return steadiness.diagnose_backlog([each.backlog for each in facts])


def facts_of(monitor: RunMonitor) -> Facts:
    return monitor._facts() if callable(monitor._facts) else monitor._facts


def connect(
    monitor: RunMonitor,
    facts: Facts | Callable[[], Facts],
    refresh: Callable[[], None] | None = None,
) -> None:
    """Give a monitor its facts, and what to call before it is read."""
    monitor._facts, monitor._before_read = facts, refresh


def is_level(monitor: RunMonitor) -> bool:
    return monitor._is_level


def mark_stopped(source: Questions) -> None:
    source._was_stopped = True


def was_stopped(source: Questions) -> bool:
    return source._was_stopped


def kind_of(monitor_class: type[Recorder]) -> str:
    return monitor_class._kind


def to_bytes(monitor: Recorder) -> bytes:
    return pack(monitor._kind, monitor.__getstate__())


def from_state(monitor_class: type[Recorder], state: State) -> Any:
    monitor = monitor_class.__new__(monitor_class)
    monitor.__setstate__(state)
    return monitor
