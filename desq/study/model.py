"""What a study asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from desq.options import Warmup
from desq.results.frame import Frame
from desq.study.outcome import Outcome
from desq.study.target import Target

Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class Tally:
    """Asks for no more than each target's totals in each step, as a search for a roster does."""

    targets: tuple[Target, ...]
    frame: Frame
    edges: tuple[float, ...]


@dataclass(frozen=True)
class Recording:
    """The options that change what a replication records."""

    metrics: frozenset[str]
    warmup: Warmup
    until: float | None = None
    by: tuple[str, ...] = ()
    needs_times: bool = False  # for a profile or a cycle; a user's model always keeps them
    varies_seeds: bool = False
    tally: Tally | None = None


@dataclass(frozen=True)
class Setup:
    """One scenario, checked and ready to run."""

    arguments: Any
    digest: str
    overload: float | None = None  # the load, if it is known to be 1 or more without running


class Model(ABC):
    name: str
    fingerprint: str
    is_users = False  # then each replication needs a process of its own
    notes: tuple[str, ...] = ()

    @abstractmethod
    def prepare(self, parameters: Parameters) -> Setup:
        """Raise ``InputError`` for a parameter that is unknown, missing or out of range."""

    @abstractmethod
    def replicate(self, arguments: Any, seed: int, recording: Recording) -> Outcome: ...

    @abstractmethod
    def settable(self) -> dict[str, str]:
        """The names of the parameters, with their present values."""

    def kernels(self, arguments: Any) -> list[Any]:
        """Numba's functions, to compile once and not in every replication's process."""
        return []

    def packages(self) -> list[str]:
        """To import once, before the replications' processes are forked."""
        return []
