"""Runs the benchmarks. With no arguments it runs all, and rewrites docs/performance.md.

python benchmarks/run.py kalman startup    # only bench_kalman.py and bench_startup.py, printed
"""

import importlib
import multiprocessing
import os
import platform
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from importlib import metadata
from pathlib import Path

HERE = Path(__file__).parent
PAGE = HERE.parent / "docs" / "performance.md"
PACKAGES = "numpy numba bdsim jaxonomy pathsim filterpy simdkalman pycaputo pymor pandas"


def measure(name):
    return list(importlib.import_module(f"bench_{name}").measure())


def number(value):
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def line(row):
    target = verdict = ""
    if row.at_least is not None:
        target, verdict = (
            f"≥ {row.at_least:g}",
            "met" if row.value >= row.at_least else "**missed**",
        )
    if row.at_most is not None:
        target, verdict = f"≤ {row.at_most:g}", "met" if row.value <= row.at_most else "**missed**"
    cells = (
        row.case,
        row.against,
        row.ours,
        row.theirs,
        number(row.value) + row.unit,
        target,
        verdict,
    )
    return f"| {' | '.join(cells)} |"


def machine():
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    versions = ", ".join(f"{name} {metadata.version(name)}" for name in PACKAGES.split())
    return (
        f"Measured on {model[1] if model else platform.processor()} with {os.cpu_count()} cores, "
        f"{platform.system()}, Python {platform.python_version()}, {versions}."
    )


def main(chosen):
    everything = sorted(path.stem.removeprefix("bench_") for path in HERE.glob("bench_*.py"))
    table = ["| Case | Against | Ours | Theirs | Measured | Target | |", "|---" * 7 + "|"]
    for name in chosen or everything:
        # A fresh process each, so that one peer's threads and settings cannot touch the next.
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            for row in pool.submit(measure, name).result():
                table.append(line(row))
                print(table[-1], flush=True)
    if not chosen:
        head, rest = PAGE.read_text("utf-8").split("<!-- table -->")
        body = "\n".join(["<!-- table -->", machine(), "", *table, "<!-- end of table -->"])
        PAGE.write_text(head + body + rest.split("<!-- end of table -->")[1], "utf-8")


if __name__ == "__main__":
    main(sys.argv[1:])
