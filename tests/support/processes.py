"""Child processes that are ended, by id, when the test that started them ends."""
import os
import signal
import socket
import subprocess
from pathlib import Path

from support.waiting import wait_for


class Process:
    """A running program, with its output in the file `log_path`."""

    def __init__(self, arguments, log_path, **options):
        self.arguments = [str(argument) for argument in arguments]
        self.log_path = log_path
        with open(log_path, "ab") as log:
            self.child = subprocess.Popen(self.arguments, stdin=subprocess.DEVNULL, stdout=log,
                                          stderr=log, **options)
        self.pid = self.child.pid

    def log(self):
        return self.log_path.read_text(errors="replace")

    def wait_for_log(self, text):
        wait_for(lambda: text in self.log(), f"{text!r} in {self.log_path}")

    def wait_for_port(self, port, host="127.0.0.1"):
        def accepts():
            assert self.running(), f"{self.arguments[0]} exited:\n{self.log()}"
            socket.create_connection((host, port)).close()
            return True
        wait_for(accepts, f"port {port}", ignoring=ConnectionRefusedError)

    def running(self):
        return self.child.poll() is None

    def freeze(self):
        def has_stopped(thread):
            return self._stat(f"task/{thread}/stat")[0] == "T"
        self.child.send_signal(signal.SIGSTOP)
        wait_for(lambda: all(map(has_stopped, os.listdir(f"/proc/{self.pid}/task"))),
                 "every thread to stop", ignoring=OSError)

    def thaw(self):
        self.child.send_signal(signal.SIGCONT)

    def kill(self):
        self.child.kill()
        self.child.wait()

    def stop(self, timeout=30):
        """Sends SIGTERM and returns the exit status."""
        # Thaw first: a SIGCONT that meets an exiting process can hang its LeakSanitizer.
        self.thaw()
        self.child.terminate()
        try:
            return self.child.wait(timeout)
        finally:
            self.kill()

    def memory(self, field="VmRSS"):
        """Resident bytes now, or at their peak for "VmHWM"."""
        lines = Path(f"/proc/{self.pid}/status").read_text().splitlines()
        return next(int(line.split()[1]) * 1024 for line in lines if line.startswith(field + ":"))

    def cpu_seconds(self):
        """Time on a CPU of the threads that are alive, to the nanosecond."""
        tasks = Path(f"/proc/{self.pid}/task").iterdir()
        return sum(int((task / "schedstat").read_text().split()[0]) for task in tasks) / 1e9

    def descriptors(self):
        return len(os.listdir(f"/proc/{self.pid}/fd"))

    def _stat(self, name="stat"):
        return Path(f"/proc/{self.pid}/{name}").read_text().rpartition(")")[2].split()


class Processes:
    """Starts processes, and on close() stops them in reverse order."""

    def __init__(self, directory):
        self.directory = directory
        self._started = []

    def start(self, arguments, **options):
        name = f"{Path(arguments[0]).name}-{len(self._started)}.log"
        self._started.append(Process(arguments, self.directory / name, **options))
        return self._started[-1]

    def close(self):
        try:
            for process in reversed(self._started):
                process.stop()
        finally:
            for process in self._started:
                process.kill()
