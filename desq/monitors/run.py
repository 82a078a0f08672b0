"""What ``Monitor`` and ``LevelMonitor`` share: they hold one run, in slices of time."""

from abc import abstractmethod

import numpy as np

from desq._support.archive import State
from desq._support.arrays import Floats
from desq.estimate import Estimate
from desq.monitors.base import Recorder
from desq.monitors.questions import Questions
from desq.monitors.series import Warmup
from desq.monitors.verdicts import Basis, estimate
from desq.stats.sample import Sample
from desq.stats.steadiness import diagnose, slice_means, transient_length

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
