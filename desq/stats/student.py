"""Student's t."""

from scipy.special import stdtrit


def t_value(dof: float, confidence: float) -> float:
    """How many standard errors a two-sided interval reaches.

    >>> round(t_value(4, 0.95), 3)
    2.776
    """
    return float(stdtrit(dof, (1 + confidence) / 2))
