"""Harrell and Davis's weighted mean of order statistics."""

from desq.iid._smooth import Smooth

_LEASH = 2.0  # standard errors


class HarrellDavis(Smooth):
    """Any quantile of a small sample, by SciPy's Harrell–Davis estimator. It keeps every value.

    Examples
    --------
    >>> sample = HarrellDavis()
    >>> sample.extend([3, 9, 4, 1, 5, 8, 2, 6, 5, 3, 5, 7])
    >>> print(sample.quantile(0.5))
    4.8 [3.0, 7.0], 95%, ok
    """

    _method = "harrell_davis"

    def _value(self, p: float) -> float:
        from scipy.stats.mstats import hdquantiles

        sample, centre, unit = self._standardized()
        value = float(hdquantiles(sample, [p])[0]) if len(sample) > 1 else 0.0
        return self._leashed(2 * (centre + unit * value), p, _LEASH)
