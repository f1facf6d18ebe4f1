"""Where the programs under test are."""
import os
from pathlib import Path

ROOT = Path(__file__).resolve().parents[2]
BUILD = ROOT / os.environ.get("KEYWAY_BUILD", "build")
# Tests of memory and CPU use take the optimised build: sanitizers distort both.
RELEASE_BUILD = ROOT / "build"


def program(name, build=BUILD):
    return _built(build / "bin" / name)


def tool(name):
    """A helper program from tests/tools."""
    return _built(BUILD / "tests" / "tools" / name)


def preload(name):
    """A library from tests/preload, for programs of the optimised build."""
    return _built(RELEASE_BUILD / "tests" / "preload" / f"{name}.so")


def module(name):
    """A Redis module from tests/modules."""
    return _built(RELEASE_BUILD / "tests" / "modules" / f"{name}.so")


def _built(path):
    assert path.exists(), f"{path} has not been built; run make test"
    return str(path)
