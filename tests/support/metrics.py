"""Scrapes /metrics, and has Prometheus's own promtool judge what it gets."""
import re
import subprocess
from collections import Counter

from support.dashboards import Api
from support.programs import RELEASE_BUILD

SAMPLE = re.compile(r'(\w+)(?:\{(.*)\})? (\S+)')
LABEL = re.compile(r'(\w+)="((?:[^"\\]|\\.)*)"')


def promtool(*arguments, **options):
    path = RELEASE_BUILD / "tools" / "promtool"
    assert path.exists(), f"{path} has not been fetched; run make build/tools/promtool"
    result = subprocess.run([path, *arguments], capture_output=True, timeout=60, **options)
    assert result.returncode == 0, (result.stdout + result.stderr).decode()
    return result.stdout.decode()


def bearer(secret):
    return {"Authorization": f"Bearer {secret}"} if secret else {}


class Metrics:
    """One scrape of the process on that port."""

    def __init__(self, port, secret=None):
        reply = Api(port).fetch("GET", "/metrics", headers=bearer(secret))
        assert reply.status == 200, reply
        assert reply.headers["Content-Type"].startswith("text/plain; version=0.0.4")
        self.text = reply.body.decode()
        found = [SAMPLE.fullmatch(line).groups("") for line in self.text.splitlines()
                 if not line.startswith("#")]
        self.samples = [(name, dict(LABEL.findall(labels)), float(value))
                        for name, labels, value in found]
        assert max(Counter(sample[:2] for sample in found).values()) == 1, "a series is repeated"

    def check(self):
        promtool("check", "metrics", input=self.text.encode())
        return self

    def names(self):
        return set(re.findall(r"^# TYPE (\w+)", self.text, re.MULTILINE))

    def values(self, name, **labels):
        wanted = {(label, str(value)) for label, value in labels.items()}
        return [value for other, own, value in self.samples
                if other == name and wanted <= own.items()]

    def total(self, name, **labels):
        return sum(self.values(name, **labels))
