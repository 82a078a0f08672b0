"""However a script loops, its unlike runs are told apart and its like ones pooled."""

import json

import pytest

from desq.cli.main import main

MODEL = """
import functools, random, numpy as np, simpy
random.seed(1)
class g:
    work = 1
def build(run=0, mix=None):
    env = simpy.Environment()
    desk = simpy.Resource(env)
    def guest():
        yield env.timeout(random.random())
        with desk.request() as turn:
            yield turn
            yield env.timeout(g.work + (mix is not None))
    for _ in range(5):
        env.process(guest())
    return env
def trial(runs, mix=None):
    for run in range(runs):
        build(run, mix).run()
"""
SCRIPTS = [
    (3, "for x in (0.3, 0.5, 0.6): build(mix=x).run()"),
    (3, "for x in (11, 22, 33): random.seed(x); build(mix=x).run()"),
    (3, "for i in range(3): g.work = [2, 3, 5][i]; build().run()"),
    (3, "x = 0.2\nwhile (x := x + 0.1) < 0.55: build().run()"),
    (2, "trial(3); g.work = 2; trial(5)"),
    (2, "for x in (2, 2, 3, 3): env = build(); g.work = x; env.run()"),
    (2, "trial(3, [1, 2]); trial(3, [1, 3])"),
    (2, "for row in np.array([[1.0, 2], [1, 3]]): trial(3, row)"),
    (2, "for x in 'ab': trial(3, functools.partial(max, x))"),
    (1, "for k in range(1, 4): build(k).run()"),
    (1, "for k in range(1, 4): print(f'{k}'); build().run()"),
    (1, "for s in (11, 22, 33): random.seed(2 * s); build().run()"),
    (1, "best = 0\nfor _ in range(6): build().run(); best = max(best, random.random())"),
    (1, "out = []\nfor _ in range(12): build(mix=out).run(); out.append(random.random())"),
]


@pytest.mark.parametrize(("scenarios", "loop"), SCRIPTS)
def test_the_number_of_scenarios(tmp_path, scenarios, loop):
    script, output = tmp_path / "model.py", tmp_path / "report.json"
    script.write_text(MODEL + loop)
    assert main(["run", str(script), "--json", str(output)]) == 0
    rows = json.loads(output.read_text())["results"]
    assert len({row["labels"].get("scenario") for row in rows}) == scenarios
