"""Fixtures that put a proxy in front of each kind of cluster. A module imports them, and has a
fixture `kind`."""
import contextlib

import pytest

from support.fronts import Stages


@pytest.fixture(scope="module", name="stages")
def lasting_stages(tmp_path_factory):
    with contextlib.closing(Stages(tmp_path_factory)) as stages:
        yield stages


@pytest.fixture(name="servers")
def staged_servers(stages, kind, start_redis):
    return stages.servers(kind, start_redis)


@pytest.fixture(name="shards")
def staged_front(stages, kind, processes, ports, servers):
    return stages.front(kind, processes, ports.take(), servers)
