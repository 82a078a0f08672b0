import json
import os
import random
import runpy
import subprocess
import sys
import textwrap
from pathlib import Path

import pytest

from desq.cli.main import main

QUEUE = """
import random, sys
import simpy

def build(load=0.5, seed=1):
    rng, env = random.Random(seed), simpy.Environment()
    desk = simpy.Resource(env)
    def customer(service):
        with desk.request() as turn:
            yield turn
            yield env.timeout(service)
    def arrivals():
        while True:
            yield env.timeout(rng.expovariate(load))
            env.process(customer(rng.expovariate(1)))
    env.process(arrivals())
    env.step()
    return env
"""


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Run ``QUEUE`` and then ``body``; give the status, the output and the JSON."""
    monkeypatch.chdir(tmp_path)

    def go(body, *words):
        Path("model.py").write_text(QUEUE + textwrap.dedent(body))
        status = main(["run", "model.py", "--json", "out.json", *words])
        printed = capsys.readouterr()
        return status, printed, json.loads((tmp_path / "out.json").read_text())

    return go


def waits(found):
    return [each for each in found["series"] if each["metric"] == "wait"]


def prose(printed):
    return " ".join(printed.out.split())


def test_the_report_follows_the_scripts_own_output(run):
    status, printed, found = run("build().run(until=2000); print('done', end='')")
    assert status == 0
    assert printed.out.startswith("done\n") and "desk" in printed.out
    assert max(map(len, printed.out.splitlines())) <= 80
    metrics = [each["metric"] for each in found["series"]]
    assert metrics == ["wait", "hold", "sojourn", "queue_length", "utilization"]
    assert list(waits(found)[0]["quantiles"]) == ["0.5", "0.9", "0.99"]


def test_the_script_runs_as_python_would_run_it(run, tmp_path, monkeypatch):
    (tmp_path / "sibling_of_model.py").write_text("ANSWER = 42")
    (tmp_path / "queue.py").write_text("MINE = True")
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / "input").write_text("typed\n")
    before = list(sys.argv), list(sys.path), sys.modules["__main__"], sys.modules["queue"]
    with (tmp_path / "input").open() as typed:
        monkeypatch.setattr(sys, "stdin", typed)
        _, printed, found = run(
            """
            import os, pickle, queue, sibling_of_model
            class Point: pass
            pickle.dumps(Point())
            print(__name__, sys.argv, input(), sibling_of_model.ANSWER, queue.MINE)
            print(os.path.isabs(__file__))
            os.chdir("elsewhere")
            build().run(until=10)
            sys.stdout = None
            """,
            *("--quantiles", "0.9", "--", "--json", "x", "--"),
        )
    assert printed.out.startswith("__main__ ['model.py', '--json', 'x', '--'] typed 42 True\nTrue")
    assert "desk" in printed.out and list(waits(found)[0]["quantiles"]) == ["0.9"]
    assert (sys.argv, sys.path, sys.modules["__main__"], sys.modules["queue"]) == before


def test_the_global_generator_gives_the_same_numbers(run, capsys):
    _, printed, _ = run("random.seed(3); build().run(until=9000); print(random.random())")
    state = random.getstate()
    runpy.run_path("model.py")
    assert printed.out.startswith(capsys.readouterr().out)
    assert random.getstate() == state


@pytest.mark.parametrize(
    ("ending", "expected", "said"),
    [
        ("sys.exit()", 0, "desk"),
        ("sys.exit(3)", 3, "exited with status 3"),
        ("sys.exit('no good')", 1, "exited with status 1"),
        ("raise KeyboardInterrupt", 130, "was interrupted"),
        ("1 / 0", 1, "failed with ZeroDivisionError"),
    ],
)
def test_however_it_ends_there_is_a_report(run, ending, expected, said):
    status, printed, found = run(f"""
        def doom(env):
            yield env.timeout(500)
            {ending}
        env = build()
        env.process(doom(env))
        env.run()
    """)
    assert status == expected
    assert said in prose(printed) and waits(found)[0]["n"] > 100


def test_the_traceback_is_the_models_own(run):
    _, printed, _ = run("""
        env = simpy.Environment()
        shelf = simpy.FilterStore(env)
        shelf.put(1)
        shelf.get(lambda item: item.size)
    """)
    files = [line.split('"')[1] for line in printed.err.splitlines() if line.startswith("  File")]
    assert {Path(file).parent.name for file in files} == {Path.cwd().name, "resources"}
    assert "AttributeError: 'int' object has no attribute 'size'" in printed.err


def test_a_syntax_error_and_a_script_without_resources(run):
    status, printed, found = run("def (")
    assert (status, found["series"]) == (1, [])
    assert "SyntaxError" in printed.err and "desq" not in printed.err.replace(str(Path.cwd()), "")
    status, printed, _ = run("")
    assert status == 0 and "nothing to report" in printed.out


def test_a_scripts_threads_are_waited_for(run):
    _, _, found = run("""
        import threading, time
        def work():
            time.sleep(0.05)
            build().run(until=50)
        threading.Thread(target=work).start()
    """)
    assert waits(found)[0]["n"] > 0


def test_those_still_waiting_are_counted_and_said(run):
    _, printed, found = run("build(load=2).run(until=1000)")
    waiting = waits(found)[0]["counts"]["waiting"]
    assert waiting > 800 and f"{waiting:,} still waiting" in prose(printed)


def test_a_warmup_is_simulated_time_and_n_counts_everything(run):
    early = waits(run("build().run(until=400)")[2])[0]["n"]
    _, printed, found = run("build().run(until=1000)", "--warmup", "400")
    [wait] = waits(found)
    assert (wait["mean"]["warmup"], wait["mean"]["n"]) == (early, wait["n"] - early)
    assert "400 units of simulated time" in prose(printed)


def test_environments_have_their_own_rows_or_are_pooled(run):
    body = "for seed in range(30): build(seed=seed).run(until=200)"
    _, printed, apart = run(body)
    assert [(each["name"], each["run"]) for each in waits(apart)] == [
        ("desk", i) for i in range(30)
    ]
    assert len(printed.out.splitlines()) < 80
    [pooled] = waits(run(body, "--pool", "--warmup", "none")[2])
    assert pooled["n"] == pooled["counts"]["served"] == sum(each["n"] for each in waits(apart))


@pytest.mark.parametrize("until", ["10", "1e12", "None", "env.timeout(5)"])
def test_a_precision_replaces_the_scripts_until(run, until):
    body = f"env = build(); env.run(until={until}); print('after')"
    status, printed, found = run(body, "--precision", "20%", "--quantiles", "0.9")
    estimate = waits(found)[0]["quantiles"]["0.9"]
    assert (status, estimate["verdict"]) == (0, "ok")
    assert 0.03 < (estimate["high"] - estimate["low"]) / 2 / estimate["value"] <= 0.2
    assert printed.out.startswith("after") and "replaced the script's own 'until'" in prose(printed)


def test_a_later_run_adds_the_span_that_it_meant_to(run):
    body = "env = build(); env.run(10); start = env.now; env.run(25); print(round(env.now - start))"
    _, printed, _ = run(body, "--absolute", "1", "--quantiles", "0.9")
    assert printed.out.startswith("15\n")


def test_a_main_run_after_a_warm_up_run_is_bounded_too(run):
    body = "env = build(); env.run(10); start = env.now; env.run(1e12); print(env.now / start)"
    _, printed, _ = run(body, "--absolute", "1", "--quantiles", "0.9")
    assert float(printed.out.split()[0]) == pytest.approx(2)


def test_a_resource_used_once_does_not_hold_up_the_stop(run):
    body = "env = build(); gate = simpy.Resource(env); gate.request(); env.run(10)"
    _, printed, _ = run(body, "--precision", "20%", "--quantiles", "0.9")
    assert "not reached for gate." in prose(printed) and "limit" not in printed.out


@pytest.mark.parametrize(
    ("load", "words", "said"),
    [(3, (), "A queue has grown"), (0.5, ("--limit", "2000"), "limit of 2,000 values")],
)
def test_a_precision_that_cannot_be_reached(run, monkeypatch, load, words, said):
    monkeypatch.setattr("desq.probes.run_length.BACKLOG", 3000)
    status, printed, _ = run(f"build({load}).run(10)", "--precision", "1%", *words)
    assert status == 0
    assert said in prose(printed) and "not reached for desk" in prose(printed)


def test_json_on_standard_output_stays_clean(run, capsys):
    run("print('chatter'); build().run(10)")
    assert main(["run", "model.py", "--json", "-"]) == 0
    printed = capsys.readouterr()
    assert json.loads(printed.out)["series"] and "chatter" in printed.err


@pytest.mark.parametrize(
    ("words", "said"),
    [
        (["tandm"], "did you mean 'tandem'"),
        (["missing.py"], "no file missing.py"),
        (["."], "is a folder"),
        (["mm1", "--servers", "3"], "after '--'"),
        (["mm1", "--precision", "5"], "5%"),
        (["mm1", "--absolute", "0"], "greater than 0"),
        (["mm1", "--limit", "100"], "add --precision"),
        (["mm1", "--json", "no/such/folder.json"], "no folder"),
    ],
)
def test_bad_input_gets_one_sentence_before_anything_runs(capsys, words, said):
    assert main(["run", *words]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert said in line


def test_help_loads_nothing_heavy():
    code = (
        "import sys, contextlib; from desq.cli.main import main\n"
        "with contextlib.suppress(SystemExit): main(['run', '--help'])\n"
        "print({'numpy', 'numba', 'simpy'} & set(sys.modules))"
    )
    shown = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout
    assert "simulated time" in shown and shown.endswith("set()\n")


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_progress_shows_on_a_terminal(run, monkeypatch):
    monkeypatch.setattr("desq.util.progress._DELAY", 0)
    monkeypatch.setattr("desq.usercode.run._PAUSE", 0.01)
    screen, line = os.openpty()
    with os.fdopen(line, "w") as terminal, monkeypatch.context() as patch:
        patch.setattr(sys, "stderr", terminal)
        run("""
            import time
            env = build()
            def slowly():
                while True:
                    time.sleep(0.005)
                    yield env.timeout(1)
            env.process(slowly())
            env.run(until=100)
        """)
        print("end", file=terminal, flush=True)
        shown = os.read(screen, 65536).decode()
    os.close(screen)
    assert "model.py  [#" in shown and "%" in shown
