"""Running an environment on behalf of a model that only fills it."""

import math

from simpy import Environment

__all__ = ["Environment", "run_out"]


def run_out(env: Environment, most_events: int) -> bool:
    """Step until nothing is left to do, and say whether that came within ``most_events``."""
    for _ in range(most_events):
        if env.peek() == math.inf:
            return True
        env.step()
    return False
