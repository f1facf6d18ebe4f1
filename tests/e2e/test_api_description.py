"""The OpenAPI description says what the dashboard does: no more, no less."""
import json
import os
import re
import urllib.request
from pathlib import Path

import jsonschema

from support.dashboards import WAITING
from support.openapi import DescribedApi
from support.waiting import wait_for

OPENAPI_SCHEMA = Path("/usr/share/openapi-specification/schemas/v3.0/schema.json")
V1 = "/api/v1"


def read_everything(api):
    for method, path in api.operations:
        if method == "GET" and path != f"{V1}/events":
            api.call(method, path)


def move_slots(api, cluster):
    def rest():
        wait_for(lambda: not api.call("GET", f"{V1}/moves?after=1")["moves"], "the moves to end")
    api.call("PUT", f"{V1}/config/move-rate-limit", value="100kb")
    cluster.client().mset({f"{{b}}{number}": os.urandom(100000) for number in range(30)})
    for cancel in "moves/1", "moves":
        assert api.call("POST", f"{V1}/moves", slots=[[0, 5000]], to=2)["moves"]
        assert api.call("GET", f"{V1}/status")["moves"]
        assert api.call("POST", f"{V1}/rebalance", 409)["wait_for"]
        api.call("DELETE", f"{V1}/{cancel}")
        rest()
    api.call("PUT", f"{V1}/config/move-rate-limit", value="0")
    api.call("POST", f"{V1}/rebalance", by="memory", dry_run=True)
    assert api.call("POST", f"{V1}/rebalance", dry_run=True)["moves"]
    assert api.call("POST", f"{V1}/rebalance")["moves"]
    rest()
    api.call("DELETE", f"{V1}/groups/2", 202)
    rest()
    api.call("DELETE", f"{V1}/groups/2")


def test_every_route_is_described_and_answers_as_described(cluster, ports, start_redis):
    for _ in range(50):  # the cluster's
        ports.take()
    cluster.up("--groups", 1, "--replicas", 1, "--threads", 1)
    api = DescribedApi(cluster.api)
    jsonschema.validate(api.document, json.loads(OPENAPI_SCHEMA.read_text()))
    index = api.call("GET", V1)
    assert index["version"] == api.document["info"]["version"]
    assert {(route["method"], route["path"], route["public"]) for route in index["routes"]} == {
        (method, re.sub(r"{\w+}", "*", path), operation.get("security") == [])
        for (method, path), operation in api.operations.items()}

    master, replica = start_redis(*WAITING), start_redis(*WAITING)
    api.call("POST", f"{V1}/groups", servers=[master.address], weight=2)
    api.call("POST", f"{V1}/groups/2/servers", server=replica.address)
    api.call("PUT", f"{V1}/groups/2/weight", weight=1)
    api.call("PUT", f"{V1}/groups/9/weight", 404, weight=1)
    assert api.call("POST", f"{V1}/mode", 409, mode="native")["reasons"]
    cluster.api.wait_until_healthy()
    api.call("POST", f"{V1}/groups/2/failover", 202, to=replica.address, force=False)
    wait_for(lambda: api.call("GET", f"{V1}/status")["groups"][1]["servers"][0]["redis"]
             == replica.address, "the failover")
    api.call("POST", f"{V1}/groups/2/failover", **{"from": master.address})
    api.call("DELETE", f"{V1}/servers/{master.address}")
    cluster.api.wait_until_healthy()
    move_slots(api, cluster)

    client = cluster.client()
    client.mset({f"key:{number}": "x" for number in range(500)})
    client.eval("for i = 1, 5e6 do end", 1, "slow")
    wait_for(lambda: client.mget(["hot"] * 200 + ["other"]) and client.get("hot") is None
             and api.call("GET", f"{V1}/keys/hot")["keys"], "a hot key")
    assert api.call("GET", f"{V1}/slow")["commands"]
    api.call("POST", f"{V1}/keys/scan", 202, keys_per_second=20)
    api.call("DELETE", f"{V1}/keys/scan")
    api.call("POST", f"{V1}/keys/scan", 202)
    wait_for(lambda: api.call("GET", f"{V1}/keys/scan")["big"], "a big key")
    wait_for(lambda: api.call("GET", f"{V1}/slots/memory")["bytes"], "the slots' memory")
    api.call("GET", f"{V1}/history?group=1&after=1")
    read_everything(api)

    api.call("POST", f"{V1}/mode", 202, mode="native")
    wait_for(lambda: api.call("GET", f"{V1}/status")["switch"] is None, "the switch to end")
    api.call("POST", f"{V1}/mode", mode="native")
    read_everything(api)

    events = api.operations["GET", f"{V1}/events"]["responses"]["200"]["content"]
    with urllib.request.urlopen(f"{cluster.dashboard_url}{V1}/events", timeout=20) as stream:
        schema = events[stream.headers.get_content_type()]["schema"]
        for event in (json.loads(line[5:]) for line in stream if line.startswith(b"data:")):
            api.check(event, schema)
            if event["event"] == "switched":
                break
    assert set(api.operations) - api.succeeded == {("GET", f"{V1}/events")}
