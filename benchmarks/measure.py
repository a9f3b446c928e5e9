"""Timing a function, here or in a process of its own, and printing the outcome."""

import io
import multiprocessing
import os
import resource
import subprocess
import sys
import tempfile
import time
import zipfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

RELEASE = "018e0c7"
THREAD_LIMITS = [f"{each}_NUM_THREADS" for each in ("OMP", "OPENBLAS", "MKL")]


class Measured(NamedTuple):
    """What a function returned, its wall and CPU seconds, and the process's peak bytes."""

    value: Any
    seconds: float
    cpu: float
    peak: float


def _cpu():
    children = os.times()
    return time.process_time() + children.children_user + children.children_system


def _peak():
    # On Linux ru_maxrss starts at the parent's size, and VmHWM does not.
    status = Path("/proc/self/status")
    if status.exists():
        own = 1024 * int(status.read_text().split("VmHWM:")[1].split()[0])
    else:
        own = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    unit = 1 if sys.platform == "darwin" else 1024
    return max(own, unit * resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss)


def timed(function, *arguments, repeats=1):
    """The fastest of some calls."""
    runs = []
    for _ in range(repeats):
        wall, cpu = time.perf_counter(), _cpu()
        value = function(*arguments)
        runs.append((time.perf_counter() - wall, _cpu() - cpu))
    return Measured(value, *min(runs), _peak())


def isolated(function, *arguments, repeats=1, threads=None):
    """`timed` in a new process, so that the peak is the function's own. Imports are not timed."""
    limits = dict.fromkeys(THREAD_LIMITS, str(threads)) if threads else {}
    with (
        mock.patch.dict(os.environ, limits),
        ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool,
    ):
        return pool.submit(timed, function, *arguments, repeats=repeats).result()


def released(function, *arguments, repeats=1):
    """`isolated` with the package as it was at `RELEASE`. None if git does not have that."""
    command = ["git", "-C", Path(__file__).parents[1], "archive", "--format=zip", RELEASE]
    with tempfile.TemporaryDirectory() as folder:
        try:
            packed = subprocess.run([*command, "fem_accretion"], capture_output=True, check=True)
        except (OSError, subprocess.CalledProcessError):
            print(f"  the release is skipped: this is no clone with the commit {RELEASE}")
            return None
        zipfile.ZipFile(io.BytesIO(packed.stdout)).extractall(folder)
        with mock.patch.object(sys, "path", [folder, *sys.path]):
            return isolated(function, *arguments, repeats=repeats)


def beside_release(function, *arguments, repeats=1, tolerance=1e-6):
    """Run it now and as released. It returns an answer, which must agree, and a note."""
    ours = isolated(function, *arguments, repeats=repeats)
    show("fem_accretion", ours, ours.value[1])
    if theirs := released(function, *arguments, repeats=repeats):
        show(f"commit {RELEASE}", theirs, theirs.value[1])
        gap = abs(ours.value[0] / theirs.value[0] - 1)
        require(gap < tolerance, f"it differs from the release's by {gap:.1e}")
        compare(f"commit {RELEASE}", theirs, ours)


def show(name, run, note="", memory=True):
    """Print one run. CPU time well below wall time means that the machine was busy."""
    peak = f"{run.peak / 1e6:6.0f} MB" if memory else ""
    print(f"  {name:28} {run.seconds:8.3f} s  (CPU {run.cpu:8.3f} s) {peak}  {note}", flush=True)


def compare(peer, theirs, ours):
    """Print how many times faster we are than a peer."""
    print(f"  {theirs.seconds / ours.seconds:.1f} times as fast as {peer}", flush=True)


def require(condition, problem):
    """Stop on a wrong answer: its time would mean nothing."""
    if not condition:
        raise AssertionError(f"wrong answer: {problem}")
