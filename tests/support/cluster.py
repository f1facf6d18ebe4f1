"""A cluster that `keyway up` runs."""
import contextlib
import json
import os
import signal
import subprocess
from pathlib import Path

import redis

from support.dashboards import Api
from support.nodes import fields
from support.programs import program
from support.waiting import wait_for

SMALL = ("--groups", 1, "--replicas", 0)


def keyway(*arguments, check=True, env=None, binary=None, **options):
    """Runs the program. With `check` it must succeed. `env` is added to our environment."""
    inherited = {name: value for name, value in os.environ.items()
                 if name not in ("KEYWAY_TOKEN", "KEYWAY_DASHBOARD", "KEYWAY_ZOOKEEPER_AUTH")}
    result = subprocess.run([binary or program("keyway"), *map(str, arguments)],
                            stdin=subprocess.DEVNULL, capture_output=True, encoding="utf-8",
                            timeout=120, env={**inherited, **(env or {})}, **options)
    assert not check or result.returncode == 0, result.stdout + result.stderr
    return result


def refusal(*arguments, **options):
    """Runs the program, which must fail, and returns what it said."""
    result = keyway(*arguments, check=False, **options)
    assert result.returncode in (1, 2), result.stdout + result.stderr
    return result.stderr


def node_status(client):
    """The fields of a node's KEYWAY STATUS."""
    return fields(client.execute_command("KEYWAY", "STATUS"))


class Cluster:
    """Has all the ports from `base` to `base + 199`, except `base + 50` to `base + 79`."""

    def __init__(self, directory, base):
        self.directory = Path(directory)
        self.base = base
        self.proxy_port, self.dashboard_port, self.server_port = base, base + 80, base + 100
        self.node_port = self.server_port + 50
        self.dashboard_url = f"http://127.0.0.1:{self.dashboard_port}"
        self.api = Api(self.dashboard_port)

    def up_arguments(self, *options):
        return ["up", "--dir", self.directory, "--port-base", self.base, *options]

    def up(self, *options, **keywords):
        return keyway(*self.up_arguments("--detach", *options), **keywords)

    def up_refusal(self, *options, **keywords):
        return refusal(*self.up_arguments("--detach", *options), **keywords)

    def run(self, *arguments, **keywords):
        return keyway("--dir", self.directory, *arguments, **keywords)

    def refusal(self, *arguments):
        return refusal("--dir", self.directory, *arguments)

    def begin(self, processes, *arguments):
        """Starts a command, and does not wait for it."""
        return processes.start([program("keyway"), "--dir", self.directory, *arguments])

    def slots(self):
        """Each group's ranges, by its id."""
        return {group["id"]: group["slots"] for group in self.status()["groups"]}

    def down(self):
        result = self.run("down")
        assert self.pids() == set()
        return result

    def status(self):
        return json.loads(self.run("status", "--json").stdout)

    def client(self, proxy=0, **options):
        return redis.Redis("127.0.0.1", self.proxy_port + proxy, socket_timeout=60, **options)

    def server(self, index=0):
        """A direct client. Servers are counted group by group, each master first."""
        return redis.Redis("127.0.0.1", self.server_port + index, socket_timeout=60)

    def node(self, index=0):
        return redis.Redis("127.0.0.1", self.node_port + index, socket_timeout=60)

    def node_pid(self, index=0):
        return int(node_status(self.node(index))["pid"])

    def server_pid(self, index=0):
        return self.server(index).info()["process_id"]

    def kill_server(self, index=0):
        """Kills its node first, so that it stays dead."""
        server = self.server_pid(index)
        self.kill(self.node_pid(index))
        self.kill(server)

    def server_folder(self, index=0):
        return self.directory / "servers" / str(self.server_port + index)

    def pids(self):
        """The live processes that work in the directory, whatever keyway believes."""
        found = set()
        for link in Path("/proc").glob("[0-9]*"):
            with contextlib.suppress(OSError):
                if Path(os.readlink(link / "cwd")).is_relative_to(self.directory):
                    found.add(int(link.name))
        return found

    def kill(self, *pids):
        """Kills those processes of the cluster, or all, and waits until they have gone."""
        def all_gone():
            left = self.pids() & set(pids) if pids else self.pids()
            for pid in left:
                with contextlib.suppress(ProcessLookupError):
                    os.kill(pid, signal.SIGKILL)
            return not left
        wait_for(all_gone, "the killed processes to go")

    def close(self):
        """Stops in good order first, so that the sanitizers get to look for leaks."""
        try:
            self.run("down", check=False)
        finally:
            self.kill()
