"""Programs that use real clients and frameworks, and how a test runs them.

Each program takes the proxy's address from REDIS_URL, and fails without it.
"""
import os
import re
import subprocess
from pathlib import Path

FOLDER = Path(__file__).resolve().parent
PATIENCE = 120  # seconds


def environment(url):
    # These would take the place of the address that a program gives its framework.
    inherited = {name: value for name, value in os.environ.items()
                 if not name.startswith(("CELERY_", "RQ_", "REDIS"))}
    return {**inherited, "REDIS_URL": url, "PYTHONPATH": str(FOLDER.parent)}


def run(url, *arguments, stdin=""):
    """Runs a program that must succeed, and returns its CompletedProcess."""
    result = subprocess.run(list(map(str, arguments)), env=environment(url), input=stdin, text=True,
                            capture_output=True, timeout=PATIENCE)
    assert result.returncode == 0, result.stdout + result.stderr
    return result


def run_node(url, name, *arguments):
    """Runs a program of checks, all of which must pass. Returns how many there were."""
    assert (FOLDER / "node_modules").exists(), "the npm packages are missing; run make test"
    output = run(url, "node", "--test-reporter=tap", FOLDER / name, *arguments).stdout
    return int(re.search(r"^# pass (\d+)$", output, re.MULTILINE)[1])
