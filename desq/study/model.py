"""What a study asks of a model."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from desq.monitors.series import Warmup
from desq.study.outcome import Outcome

Parameters = Mapping[str, Any]


@dataclass(frozen=True)
class Recording:
    """The options that change what a replication records."""

    metrics: frozenset[str]
    warmup: Warmup
    until: float | None


@dataclass(frozen=True)
class Setup:
    """One scenario, checked and ready to run."""

    arguments: Any
    digest: str
    overload: float | None = None  # the load, if it is known to be 1 or more without running


class Model(ABC):
    name: str
    fingerprint: str

    @abstractmethod
    def prepare(self, parameters: Parameters) -> Setup:
        """Raise ``InputError`` for a parameter that is unknown, missing or out of range."""

    @abstractmethod
    def replicate(self, arguments: Any, seed: int) -> Outcome: ...
