"""Runs the benchmark and reads its report."""
import os
import re
import subprocess
import sys

from support.programs import ROOT


def bench(*arguments):
    return subprocess.run([sys.executable, "-m", "bench", *map(str, arguments)], text=True,
                          capture_output=True, env={**os.environ, "PYTHONPATH": ROOT / "tests"})


def tables(markdown):
    """By heading, the rows as dictionaries."""
    found = {}
    for section in markdown.split("\n## ")[1:]:
        heading, *lines = section.splitlines()
        rows = [line[2:-2].split(" | ") for line in lines if line.startswith("|")]
        found[heading] = [dict(zip(rows[0], row, strict=True)) for row in rows[2:]]
    return found


def numbers(cell):
    return [float(number) for number in re.findall(r"-?[\d.]+", cell.replace(",", ""))]
