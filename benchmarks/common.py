"""Timing, calling R, and printing tables."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ONE_THREAD = {"OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"}


def timed(function, repeats=30, budget=1.0):
    """Return the least time of some runs, and the last result. Slow runs are repeated less."""
    times = []
    while len(times) < repeats and sum(times) < budget:
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return min(times), result


def run_peer(peer, frame, max_size=0, limit=30.0, runs=30):
    """Return an R peer's (seconds, checksum); (inf, None) past the limit; None if it is not installed."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "case.csv")
        frame.to_csv(path, index=False)
        command = ["Rscript", Path(__file__).with_name("peers.R"), peer, path, str(max_size), str(runs)]
        try:  # R needs a moment to start, which is not part of its time
            done = subprocess.run(
                command, capture_output=True, text=True, timeout=limit + 2, env=os.environ | ONE_THREAD, check=True
            )
        except subprocess.TimeoutExpired:
            return float("inf"), None
    return tuple(map(float, done.stdout.split())) or None


def in_new_process(code, **environment):
    """Run code in a fresh interpreter, and return the numbers that it prints."""
    done = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, env=os.environ | environment, check=True
    )
    return [float(word) for word in done.stdout.split()]


def figure(value, finished=True):
    """Write a time or a ratio; one from a run that was stopped is a lower bound."""
    return ("" if finished else "> ") + (f"{value:,.0f}" if value >= 100 else f"{value:.3g}")


def show(*cells, header=False):
    """Print a row of a Markdown table."""
    print(
        "| "
        + " | ".join(
            f"{cell:.3g}"
            if isinstance(cell, float) and cell < 1000
            else f"{cell:,.0f}"
            if isinstance(cell, float | int)
            else str(cell)
            for cell in cells
        )
        + " |",
        flush=True,
    )
    if header:
        print("|---" * len(cells) + "|")
