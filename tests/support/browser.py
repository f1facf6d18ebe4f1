"""The dashboard's page in a real Chromium, used as a person would: by what it says."""
import os
import shutil
from pathlib import Path

from selenium import webdriver
from selenium.webdriver.chrome.service import Service
from selenium.webdriver.common.action_chains import ActionChains
from selenium.webdriver.support.select import Select

from support.waiting import wait_for

LAPTOP, PHONE = (1280, 800), (375, 740)
VIEWS = ("overview", "slots", "groups", "group?id=1", "keys", "commands", "processes", "history",
         "settings")
SCOPE = "(document.querySelector('dialog[open]') ?? document.body)"
AIM = f"""
    const target = [...{SCOPE}.querySelectorAll('a, button, label')].find((each) =>
      [each.textContent, each.ariaLabel].includes(arguments[0]) && each.ariaDisabled !== 'true');
    if (!target || {SCOPE}.innerText.includes('Loading…')) return null;
    target.scrollIntoView({{ block: 'nearest' }});
    const box = target.getBoundingClientRect();
    const [x, y] = [box.x + box.width / 2, box.y + box.height / 2];
    window.isHit = false;
    target.addEventListener('click', () => {{ window.isHit = true; }}, {{ once: true }});
    return target.contains(document.elementFromPoint(x, y)) && {{ x, y }};"""


def _find_program(name):
    path = shutil.which(name)
    assert path, f"{name} is not on the PATH; run make test"
    return path


def start_chromium(profile):
    options = webdriver.ChromeOptions()
    options.binary_location = _find_program("chromium")
    for flag in ("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync",
                 "disable-background-networking", "disable-component-update", "no-proxy-server",
                 "disable-dev-shm-usage", f"user-data-dir={profile}",
                 "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"):
        options.add_argument("--" + flag)
    if os.geteuid() == 0:
        options.add_argument("--no-sandbox")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    options.ignore_local_proxy_environment_variables()
    return webdriver.Chrome(service=Service(_find_program("chromedriver")), options=options)


class Page:
    """A tab of its own. While a dialog is open, only that is read and clicked."""

    def __init__(self, driver):
        self.driver = driver
        self._first_tab = driver.current_window_handle
        driver.switch_to.new_window("tab")
        self.resize(*LAPTOP)
        self.prefer("light")

    def close(self):
        """Fails if a script threw or the browser blocked anything. An API's refusal is no fault."""
        faults = [entry["message"] for entry in self.driver.get_log("browser")
                  if entry["level"] == "SEVERE"
                  and not (entry["source"] == "network" and "/api/v1" in entry["message"])]
        self.driver.close()
        self.driver.switch_to.window(self._first_tab)
        assert not faults

    def resize(self, width, height):
        self.driver.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", {
            "width": width, "height": height, "deviceScaleFactor": 1, "mobile": False})

    def prefer(self, scheme):
        self.driver.execute_cdp_cmd("Emulation.setEmulatedMedia", {
            "features": [{"name": "prefers-color-scheme", "value": scheme}]})

    def open(self, url, view="overview"):
        self.driver.get(f"{url}/#{view}")

    def evaluate(self, expression, *arguments):
        return self.driver.execute_script(f"return {expression}", *arguments)

    def text(self, section=None):
        """With each run of white space as one space."""
        scope = f"""document.querySelector('[aria-label="{section}"]')""" if section else SCOPE
        return " ".join(self.evaluate(f"{scope}?.innerText ?? ''").split())

    def _await_change(self):
        """Asking again and again would take the processor from the page and the cluster."""
        self.driver.execute_async_script("""
            const done = () => (observer.disconnect(), arguments[0]());
            const observer = new MutationObserver(done);
            observer.observe(document, { subtree: true, childList: true, characterData: true });
            setTimeout(done, 250);""")

    def see(self, *phrases, section=None):
        """Waits for all of them at once, and returns the whole text."""
        def shown():
            text = self.text(section)
            assert all(phrase in text for phrase in phrases), self._await_change() or text
            return text
        return wait_for(shown, f"the page to say {phrases}", timeout=40, ignoring=AssertionError)

    def see_no(self, phrase):
        wait_for(lambda: phrase not in self.text() or self._await_change(), f"{phrase!r} to go",
                 timeout=40)

    def click(self, name):
        """With the mouse. The page is live, so a target can move away; it is then aimed at anew."""
        def clicked():
            point = self.driver.execute_script(AIM, name)
            assert point, self._await_change() or self.text()
            for kind in "mousePressed", "mouseReleased":
                self.driver.execute_cdp_cmd("Input.dispatchMouseEvent", {
                    "type": kind, "button": "left", "clickCount": 1, **point})
            return self.evaluate("window.isHit")
        wait_for(clicked, f"{name!r} to be clickable", timeout=40, ignoring=AssertionError)

    def fill(self, label, value):
        find = f"""[...{SCOPE}.querySelectorAll('input, select')].find((each) =>
            arguments[0] === (each.ariaLabel ?? each.labels[0].firstChild.innerText))"""
        field = wait_for(lambda: self.evaluate(find, label), f"the field {label!r}")
        if field.tag_name == "select":
            Select(field).select_by_value(str(value))
        else:
            field.clear()
            field.send_keys(str(value))

    def press(self, *keys, holding=None):
        actions = ActionChains(self.driver, duration=0)
        if holding:
            actions.key_down(holding)
        actions.send_keys(*keys)
        if holding:
            actions.key_up(holding)
        actions.perform()

    def focused(self):
        return self.driver.switch_to.active_element.accessible_name

    def slot_colour(self, slot):
        """Of the middle of its cell, on the map at a laptop's width."""
        return self.evaluate("""((map, slot) => [...map.getContext('2d').getImageData(
            (slot % 256 + 0.5) * map.width / 256, ((slot >> 8) + 0.5) * map.height / 64, 1, 1)
            .data])(document.querySelector('canvas.slots'), arguments[0])""", slot)

    def photograph(self, name):
        """Keeps a picture, for a person to look at, if KEYWAY_SCREENSHOTS names a folder."""
        folder = os.environ.get("KEYWAY_SCREENSHOTS")
        if folder:
            self.driver.save_screenshot(str(Path(folder) / f"{name}.png"))
