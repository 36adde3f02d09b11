"""What a user waits for: other commands' start, the one compilation, and Ctrl-C."""

import compileall
import os
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import q2_robregcc

# Every qiime command that runs an action loads all the plugins. With an argument, this one is left out.
START = """
import sys, time
start = time.perf_counter()
import q2cli.commands, qiime2.sdk
manager = qiime2.sdk.PluginManager
if sys.argv[1:]:
    points = [point for point in manager.iter_entry_points() if "robregcc" not in point.name]
    manager.iter_entry_points = classmethod(lambda cls: iter(points))
assert ("robregcc" in manager().plugins) != bool(sys.argv[1:])
print(time.perf_counter() - start)
"""
FIT = """
import time
from q2_robregcc import RobustLogContrastCV
from q2_robregcc.simulate import simulate_study
study = simulate_study()
start = time.perf_counter()
RobustLogContrastCV().fit(study.table, study.truth["outcome"])
print(round(time.perf_counter() - start, 1))
"""
LONG_FIT = """
import sys
from benchmarks.studies import zero_rich_study
from q2_robregcc import RobustLogContrastCV
RobustLogContrastCV().fit(*zero_rich_study(100, 50, 0, 0))
study = zero_rich_study(10_000, 5000, 100, 0)
print("ready", flush=True)
RobustLogContrastCV(n_jobs=int(sys.argv[1])).fit(*study)
"""


LONG_SCREEN = """
import sys
import numpy as np
from benchmarks.studies import zero_rich_study
from q2_robregcc import screen
table, outcomes = zero_rich_study(240, 200, 0, 0)[0], np.random.default_rng(0).standard_normal((240, 1000))
screen(table, outcomes[:, :8], n_jobs=int(sys.argv[1]))
print("ready", flush=True)
screen(table, outcomes, n_jobs=int(sys.argv[1]))
"""


def python(script: str, *arguments: str, **more) -> subprocess.Popen:
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    return subprocess.Popen([sys.executable, "-c", script, *arguments], **pipes, **more)


def start_up() -> None:
    compileall.compile_dir(Path(q2_robregcc.__file__).parent, quiet=1)  # As installing does.
    times = [[float(python(START, *flag).communicate()[0]) for flag in ((), ("without",))] for _ in range(15)]
    installed, absent = np.median(times, axis=0)
    print(
        f"Loading plugins: {installed:.3f} s with ours, {absent:.3f} s without: {installed / absent - 1:+.1%}"
    )


def compilation() -> None:
    """On a copy of the package that not even root can cache beside: a file stands in the folder's place."""
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch) / "q2_robregcc"
        shutil.copytree(Path(q2_robregcc.__file__).parent, copy, ignore=shutil.ignore_patterns("__pycache__"))
        (copy / "solver" / "kernels" / "__pycache__").touch()
        for label, cache, jobs in (("Cold", "one", 1), ("Cold, two at once", "two", 2), ("Then", "two", 1)):
            environment = os.environ | {"XDG_CACHE_HOME": f"{scratch}/{cache}", "NUMBA_CACHE_DIR": ""}
            for process in [python(FIT, cwd=scratch, env=environment) for _ in range(jobs)]:
                seconds, said = process.communicate()
                print(f"{label}: first fit in {float(seconds)} s; said {said.strip()!r}")


def interruption(work: str, script: str, trials: list[tuple[int, float]]) -> None:
    """Each trial is a number of jobs, and the seconds before Ctrl-C."""
    waits = []
    for jobs, delay in trials:
        process = python(
            script, str(jobs), preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler)
        )
        process.stdout.readline()
        time.sleep(delay)
        start = time.perf_counter()
        process.send_signal(signal.SIGINT)
        if "KeyboardInterrupt" not in process.communicate()[1]:
            sys.exit("The fit ended before it could be interrupted.")
        waits.append(time.perf_counter() - start)
    print(f"Ctrl-C in {work}, to the end of the process: {np.round(waits, 2).tolist()} s")


if __name__ == "__main__":
    start_up()
    compilation()
    interruption("a fit of 10,000 × 5,000", LONG_FIT, [(1, 0.3), (1, 1.5), (1, 4), (1, 12), (2, 8)])
    interruption("a screen", LONG_SCREEN, [(1, 2), (2, 2)])
