import pytest
import simpy


@pytest.fixture
def env():
    return simpy.Environment()


@pytest.fixture(scope="session")
def values():
    """A short monitor's values, sorted. Its quantiles are exact."""

    def read(monitor):
        n = len(monitor)
        ps = [(i + 0.5) / n for i in range(n)]
        return [each.value for each in monitor.quantiles(ps, warmup=None)] if n else []

    return read


@pytest.fixture(scope="session")
def average():
    return lambda monitor: pytest.approx(monitor.mean(warmup=None).value)


@pytest.fixture(scope="session")
def job():
    """Start a customer who comes ``at`` a time, and holds the resource or gives up."""

    def visit(resource, at, hold, patience, options):
        env = resource._env
        yield env.timeout(at)
        with resource.request(**options) as turn:
            try:
                yield turn if patience is None else turn | env.timeout(patience)
                if turn.triggered:
                    yield env.timeout(hold)
            except simpy.Interrupt:
                pass

    def start(resource, at=0, hold=1, patience=None, **options):
        return resource._env.process(visit(resource, at, hold, patience, options))

    return start


@pytest.fixture
def later(env):
    """Do something at a given time."""

    def schedule(time, action):
        env.timeout(time - env.now).callbacks.append(lambda _: action())

    return schedule
