"""The machine: who runs on which core, what it is, and what else it was doing."""
import ctypes
import os
import platform
import resource
import time
from pathlib import Path

MOST_GENERATORS = 4


class Cores:
    """A core for the proxy alone. With enough left, each server and generator gets one too."""

    def __init__(self, allowed, siblings_of):
        self.proxy = {max(allowed)}
        # The other hardware threads of the proxy's core would compete with it.
        rest = sorted(allowed - siblings_of(max(allowed)) or allowed - self.proxy or allowed)
        if len(rest) >= 3:
            self.servers, self.load = [{rest[-1]}, {rest[-2]}], set(rest[:-2])
        elif len(rest) == 2:
            self.servers, self.load = [{rest[1]}] * 2, {rest[0]}
        else:
            self.servers, self.load = [set(rest)] * 2, set(rest)
        self.generators = min(len(self.load), MOST_GENERATORS)

    def __str__(self):
        def listed(*sets):
            return ",".join(map(str, sorted(set().union(*sets))))
        return (f"proxy on {listed(self.proxy)}, servers on {listed(*self.servers)}, "
                f"load on {listed(self.load)}")


def hardware_threads(core):
    path = Path(f"/sys/devices/system/cpu/cpu{core}/topology/thread_siblings")
    mask = int(path.read_text().replace(",", ""), 16) if path.exists() else 1 << core
    return {bit for bit in range(mask.bit_length()) if mask >> bit & 1}


def pinned_to(cores):
    """Options for Popen that confine the child and every thread that it starts."""
    return {"preexec_fn": lambda: os.sched_setaffinity(0, cores)}


def cpu_seconds(process):
    """User and system time of all of a process's threads, including those that have ended."""
    clock = ctypes.c_int()
    error = ctypes.CDLL(None).clock_getcpuclockid(process.pid, ctypes.byref(clock))
    if error:
        raise OSError(error, os.strerror(error))
    return time.clock_gettime(clock.value)


def raise_descriptor_limit():
    """Children inherit the new limit, which is returned."""
    _, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    resource.setrlimit(resource.RLIMIT_NOFILE, (hard, hard))
    return hard


def _field(path, name):
    lines = Path(path).read_text().splitlines()
    return next((line.partition(":")[2].strip() for line in lines if line.startswith(name)), None)


def peak_memory(pid):
    """Resident bytes."""
    return int(_field(f"/proc/{pid}/status", "VmHWM").split()[0]) * 1024


def describe():
    model = _field("/proc/cpuinfo", "model name") or platform.machine()
    memory = int(_field("/proc/meminfo", "MemTotal").split()[0]) / 2**20
    return f"{model}, {os.cpu_count()} cores, {memory:.0f} GiB, Linux {platform.release()}"


class OtherWork:
    """Measures CPU time that went to anything but this process and its finished children."""

    def __init__(self):
        self._start, self._before = time.monotonic(), self._seconds()

    @staticmethod
    def _seconds():
        ticks = Path("/proc/stat").read_text().split()[1:9]
        user, nice, system, _idle, _waiting, hard, soft, stolen = map(int, ticks)
        busy = (user + nice + system + hard + soft + stolen) / os.sysconf("SC_CLK_TCK")
        return busy - sum(os.times()[:4])

    def cores(self):
        return max(0, self._seconds() - self._before) / (time.monotonic() - self._start)
