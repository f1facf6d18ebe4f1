"""What measuring costs: the proxy, watched by a dashboard, against one built without it."""
import sys
import threading
from contextlib import contextmanager
from statistics import median

from bench import traffic
from bench.contenders import Keyway
from bench.loads import Load
from bench.markdown import table, verdict, with_spread
from support.dashboards import Api, Dashboard
from support.programs import RELEASE_BUILD, program
from support.waiting import wait_for

LOADS = [Load(command, 64, 50, pipeline) for command, pipeline
         in (("GET", 1), ("GET", 16), ("SET", 1), ("SET", 16), ("MGET", 16))]
MEASURED, UNMEASURED = "measured", "unmeasured"
MOST_COST = 0.03
LOOK_SECONDS = 2  # as often as the web page asks


class Watched(Keyway):
    """Has a dashboard, an operator who keeps the page open, and a scraper."""

    @contextmanager
    def running(self, rig, value_size):
        with super().running(rig, value_size) as (port, proxy):
            dashboard = Dashboard(rig.processes, rig.port((self.label, "dashboard")),
                                  self.store(rig, port))
            done = threading.Event()

            def look():
                while not done.wait(LOOK_SECONDS):
                    dashboard.call("GET", "/keys/hot")
                    dashboard.call("GET", "/slots/traffic")
                    Api(port).fetch("GET", "/metrics")
            operator = threading.Thread(target=look)
            operator.start()
            try:
                dashboard.wait_for_topology()
                wait_for(lambda: dashboard.call("GET", "/traffic").body["groups"][0]["ops"] == 0,
                         "the dashboard to hear from the proxy")
                yield port, proxy
            finally:
                done.set()
                operator.join()
                dashboard.process.kill()


def measure(rig, options):
    contenders = [options.unmeasured, Watched(MEASURED, program("keyway-proxy", RELEASE_BUILD))]
    entries = []
    for load in LOADS:
        if load.pipeline in options.pipeline:
            print(f"the cost of measuring at {load}", file=sys.stderr)
            entries.append({"load": load._asdict(), "results": traffic.measure(
                rig, load, contenders, options.rounds, options.seconds)})
    return entries


def results(entries):
    return [(f"measuring, {Load(**entry['load'])}", entry["results"]) for entry in entries]


def _row(entry):
    rates, times = (traffic.ratios(figure, entry["results"][MEASURED], entry["results"][UNMEASURED])
                    for figure in (traffic.rate, traffic.cpu))
    outcome = "not measured"
    if rates and times:
        outcome = verdict(median(rates) > 1 - MOST_COST and median(times) < 1 + MOST_COST)
    return [Load(**entry["load"]), with_spread(rates, ".3f"), with_spread(times, ".3f"), outcome]


def render(entries):
    columns = ["load", f"rate × {UNMEASURED}", f"proxy CPU × {UNMEASURED}",
               f"costs under {MOST_COST:.0%}"]
    return table("The cost of measuring", columns, map(_row, entries))
