"""The dashboard's web page, in Chromium, on real clusters."""
import contextlib
import os
import re
import signal
import threading

import pytest
from redis.crc import key_slot
from selenium.webdriver.common.keys import Keys

from support.browser import LAPTOP, PHONE, VIEWS, Page, start_chromium
from support.dashboards import WAITING, Dashboard
from support.waiting import wait_for

MARKUP = "<img/src=x/onerror=alert(1)>"


@pytest.fixture(scope="module")
def chromium(tmp_path_factory):
    driver = start_chromium(tmp_path_factory.mktemp("chromium"))
    yield driver
    driver.quit()


@pytest.fixture
def page(chromium):
    tab = Page(chromium)
    yield tab
    tab.close()


@contextlib.contextmanager
def counting(client, keys):
    """Increments the keys again and again. Afterwards each increment must be there, once."""
    stopping, errors, rounds = threading.Event(), [], []

    def run():
        try:
            while not stopping.wait(0.02):
                pipeline = client.pipeline(transaction=False)
                for key in keys:
                    pipeline.incr(key)
                rounds.append(pipeline.execute())
        except Exception as error:
            errors.append(error)
    thread = threading.Thread(target=run)
    thread.start()
    try:
        yield
    finally:
        stopping.set()
        thread.join()
    assert not errors
    assert [int(client.get(key)) for key in keys] == [len(rounds) * keys.count(key) for key in keys]


def keys_of_slots(first, last, count):
    names = (f"item:{number}" for number in range(100 * count))
    return [name for name in names if first <= key_slot(name.encode()) <= last][:count]


def test_an_operator_sees_a_hot_group_finds_its_key_and_rebalances_under_load(cluster, page):
    cluster.up("--replicas", 0, "--threads", 1)
    client = cluster.client()
    hot = next(MARKUP + str(n) for n in range(99) if key_slot(f"{MARKUP}{n}".encode()) < 5000)
    slot = key_slot(hot.encode())
    client.set("big:<b>one</b>", "x" * 300000)
    client.mget("a", "b")
    client.eval("for i = 1, 5e6 do end", 1, "slow:<i>")
    page.open(cluster.dashboard_url)
    page.see("Healthy", "proxied", "3 of 3 servers up")

    with counting(client, [hot] * 30 + keys_of_slots(0, 5460, 60) + keys_of_slots(5461, 16383, 10)):
        page.see("Group 1 is hot", f"Its busiest key is {hot}")
        wait_for(lambda: page.evaluate("""['Operations', 'Latency', 'Memory'].every((name) =>
            Chart.getChart(document.querySelector(`[aria-label=${name}] canvas`))
              ?.data.datasets.every((line) => line.data.at(-1)?.y > 0))"""), "lines on the charts")
        page.photograph("overview")
        page.click("See its keys")
        page.see("Keys of group 1", hot)
        page.click(f"Slot {slot}")
        page.see(hot, section="Hot keys in the selection")
        page.see(f"Slot Group Load {slot} Group 1", section="Busiest slots")
        page.photograph("traffic")

        page.click("Rebalance…")
        preview = page.see("Before", "After", "slots in 2 moves")
        before, after = (float(number) * (1000 if unit else 1)
                         for number, unit in re.findall(r"([\d.]+)(k?)/s", preview)[:2])
        assert after < before * 0.6 and cluster.slots()[1] == [[0, 5460]]
        page.photograph("rebalance")
        page.click("Start the moves")
        page.see("The rebalance has ended")
        assert cluster.slots()[1] != [[0, 5460]]
        page.click("Overview")
        page.see("Busiest groups", hot)
        page.see_no("is hot")

    page.click("Keys")
    page.click("Scan…")
    page.click("Scan")
    page.see("Size big:<b>one</b>", section="Big keys")
    page.click("Commands")
    page.see("MGET 1 100%", section="Split commands")
    page.see("EVAL slow:<i>", section="Slow commands")
    page.click("History")
    page.see("Rebalance by traffic web page at 127.0.0.1", "from group 1")
    assert page.evaluate("document.querySelectorAll('main :is(img, b, i)').length") == 0
    fetched = page.evaluate("performance.getEntriesByType('resource').map((each) => each.name)")
    assert fetched and all(url.startswith(cluster.dashboard_url + "/") for url in fetched)


def test_slots_are_moved_by_keyboard_alone_and_a_move_is_watched_and_cancelled(cluster, page):
    cluster.up("--groups", 2, "--replicas", 0, "--threads", 1, "--set", "move-rate-limit=100kb")
    cluster.client().mset({key: os.urandom(50000) for key in keys_of_slots(1000, 4000, 200)})
    page.open(cluster.dashboard_url)
    page.see("Healthy")
    for name, key in ("Slots", Keys.ENTER), ("Map of slots", Keys.HOME):
        wait_for(lambda: page.press(Keys.TAB) or page.focused().startswith(name), name)
        page.press(key)
        page.see("Owners")
    page.press(Keys.ARROW_DOWN, Keys.ARROW_RIGHT, holding=Keys.SHIFT)
    page.see("Slots 0-257 Group 1")
    page.press(Keys.ENTER)
    page.see("Clients go on working")
    page.press(Keys.ENTER)
    page.see("The slots are now in group 2")
    assert cluster.slots() == {1: [[258, 8191]], 2: [[0, 257], [8192, 16383]]}
    page.see("0-257, 8192-16383", section="Owners")
    assert page.focused().startswith("Map of slots")
    page.press(Keys.ESCAPE)
    wait_for(lambda: page.slot_colour(100) == page.slot_colour(9000) != page.slot_colour(5000),
             "the map to show the new owner")

    page.click("Move slots…")
    page.fill("Slots", "4000-1000")
    page.fill("To", 2)
    page.click("Move")
    page.see("The range 4000-1000 is reversed; write 1000-4000.")
    page.fill("Slots", "1000-4000")
    page.click("Move")
    page.see("1000-4000 copying", section="Moves under way")
    wait_for(lambda: any(page.slot_colour(slot) != page.slot_colour(5000)
                         for slot in range(3000, 3008)), "the map to show the move")
    page.photograph("moving")
    page.click("Cancel move 2")
    page.see("Slots 1000-4000 stay in group 1")
    page.click("Cancel the move")
    page.see("Move 2 was cancelled")
    assert cluster.slots()[1] == [[258, 8191]]
    page.click("Memory")
    assert 1000 <= int(page.see("KiB", section="Largest slots").split()[5]) <= 4000


def test_a_group_is_added_failed_over_and_removed(cluster, page, ports, start_redis):
    cluster.up("--groups", 1, "--replicas", 0, "--threads", 1)
    for _ in range(50):  # the cluster's
        ports.take()
    master, replica = start_redis(*WAITING), start_redis(*WAITING)
    page.open(cluster.dashboard_url, "groups")
    page.click("Add a group…")
    page.fill("Master", f"127.0.0.1:{ports.take()}")
    page.click("Add")
    page.see("refused")
    page.fill("Master", master.address)
    page.click("Add")
    page.click("Group 2")
    page.click("Add a replica…")
    page.fill("Server", replica.address)
    page.click("Add")
    page.see(f"{replica.address} replica up no lag")

    page.click("Fail over…")
    page.see(f"{master.address} becomes a replica")
    page.click("Fail over")
    page.see(f"{replica.address} master up", f"{master.address} replica up")
    page.photograph("group")
    page.click(f"Remove {master.address}")
    page.see("will have no replica left")
    page.click("Remove")
    page.see(f"Removed {master.address}")

    page.click("Set weight…")
    page.fill("Weight", 3)
    page.click("Save")
    page.see("has the weight 3")
    cluster.run("rebalance")
    page.see("12,288")
    page.click("Remove group…")
    page.see("its 12,288 slots will move")
    page.click("Remove")
    page.see("Removed group 2")
    assert cluster.slots() == {1: [[0, 16383]]}
    page.click("History")
    page.see("Rebalance by slots keyway at 127.0.0.1", "Fail over group 2 web page",
             f"Remove {master.address} web page", f"it replaces {master.address}")
    page.photograph("history")


def test_the_mode_is_switched_and_each_nodes_view_is_shown(cluster, page):
    cluster.up("--replicas", 0, "--threads", 1, "--set", "cluster-node-timeout=1000")
    page.open(cluster.dashboard_url, "settings")
    page.click("Switch to native mode…")
    page.see("No data is copied")
    assert cluster.status()["mode"] == "proxied"
    page.click("Switch")
    page.see("The cluster is in native mode", "Switch to proxied mode")
    page.click("Processes")
    page.see(f"127.0.0.1:{cluster.proxy_port} {cluster.status()['epoch']} current")
    first, _, last = (group["servers"][0] for group in cluster.status()["groups"])
    page.see(f"1. {first['node']} ✓ ✓")
    os.kill(last["node_pid"], signal.SIGSTOP)
    try:
        page.see(f"{last['node']} (failed)", f"1. {first['node']} ✓ ✕", "Slots are down")
        page.photograph("nodes")
    finally:
        os.kill(last["node_pid"], signal.SIGCONT)


def test_the_page_asks_for_the_token_and_tells_which_dashboard_leads(page, processes, ports,
                                                                     tmp_path):
    def start():
        return Dashboard(processes, ports.take(), tmp_path / "store", groups).wait_for_topology()
    groups = [[f"127.0.0.1:{ports.take()}"]]
    leader, standby = start(), start()
    assert leader.put("admin-token", "first").status == 200
    page.open(leader.url, "settings")
    assert "admin-token" in page.see("Sign in") and "cross-slot" not in page.text()
    assert page.focused() == "Admin token"
    page.press("wrong", Keys.ENTER)
    page.see("That token is wrong")
    page.photograph("sign-in")
    page.fill("Admin token", "first")
    page.press(Keys.ENTER)

    page.click("Change down-after-ms")
    page.fill("Value", "soon")
    page.click("Save")
    page.see("soon")
    page.fill("Value", 7000)
    page.click("Save")
    page.see("7000 default: 5000")
    page.click("Change admin-token")
    page.fill("Value", "second")
    page.fill("The same again", "second")
    page.click("Save")
    page.see("Saved admin-token")
    assert leader.stored()["settings"] == {"admin-token": "second", "down-after-ms": "7000"}
    page.driver.refresh()
    page.click("History")
    assert "second" not in page.see("Set down-after-ms to 7000", "Change admin-token web page")
    page.click("Sign out")
    assert "7000" not in page.see("Sign in")

    page.open(standby.url)
    page.fill("Admin token", "second")
    page.press(Keys.ENTER)
    page.see("This dashboard stands by", f"Open {leader.url}")
    standby.process.stop()
    page.see("The dashboard does not answer", "the last that was known")


def test_200_groups_fit_a_laptop_and_a_phone_in_light_and_dark(page, processes, ports, tmp_path):
    port = ports.take()
    groups = [[f"127.0.2.{1 + index}:{port}"] for index in range(200)]
    dashboard = Dashboard(processes, ports.take(), tmp_path / "store", groups, is_founded=True)
    dashboard.wait_for_topology()

    def brightness():
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        return int(re.search(r"\d+", colour)[0])
    heading = "document.querySelector('h1')?.firstChild.data"
    for size, scheme, views in (PHONE, "dark", VIEWS), (LAPTOP, "light", VIEWS[:3]):
        page.resize(*size)
        page.prefer(scheme)
        for view in views:
            page.open(dashboard.url, view)
            title = view.replace("?id=", " ").capitalize()
            wait_for(lambda: page.evaluate(heading) == title, title)
            page.see_no("Loading…")
            page.photograph(f"200-{scheme}-{title}")
            assert page.evaluate("document.documentElement.scrollWidth") <= size[0], view
            assert page.evaluate("""[...document.querySelectorAll('.scroller')].every(
                (table) => table.scrollWidth <= table.clientWidth)"""), view
        assert (brightness() < 128) == (scheme == "dark")
    page.click("Dark")
    page.driver.refresh()
    page.see("Group 1")
    assert brightness() < 128
    page.click("Light")

    page.click("Show all 200")
    page.see("Group 200")
    page.fill("Filter by id, address or state", "127.0.2.137:")
    wait_for(lambda: re.findall(r"Group \d+", page.text("Groups")) == ["Group 137"], "one row")
    assert page.focused() == "Filter by id, address or state"
