"""Headless Chromium that can reach nothing but loopback."""

import os
import shutil

import pytest
from selenium import webdriver
from selenium.common.exceptions import NoSuchElementException, StaleElementReferenceException

from tests.waiting import wait_until

# The page refreshes itself five times as often, so that no test waits seconds for that.
HURRY = "{ const every = setInterval; setInterval = (work, ms) => every(work, ms / 5); }"


class Browser(webdriver.Chrome):
    def __init__(self, *flags):
        chromium, driver = shutil.which("chromium"), shutil.which("chromedriver")
        if not (chromium and driver):
            pytest.skip("needs Debian's chromium and chromium-driver")
        options = webdriver.ChromeOptions()
        options.binary_location = chromium
        for flag in (
            "--headless",
            "--disable-dev-shm-usage",
            "--disable-background-networking",
            "--disable-component-update",
            "--no-proxy-server",
            "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
            *(["--no-sandbox"] if os.geteuid() == 0 else []),
            *flags,
        ):
            options.add_argument(flag)
        options.set_capability("goog:loggingPrefs", {"browser": "ALL", "performance": "ALL"})
        super().__init__(options, webdriver.ChromeService(driver))
        self.execute_cdp_cmd("Page.addScriptToEvaluateOnNewDocument", {"source": HURRY})

    def resize(self, width, height):
        size = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        self.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", size)

    def one(self, selector):
        return self.find_element("css selector", selector)

    def all(self, selector):
        return self.find_elements("css selector", selector)

    def until(self, condition):
        return wait_until(
            condition, 90, 0.05, despite=(NoSuchElementException, StaleElementReferenceException)
        )

    def shows(self, selector, text):
        self.until(lambda: text in self.one(selector).text)

    def press(self, selector):
        """Once it is there and enabled, and again if it was redrawn meanwhile."""

        def pressed():
            button = self.one(selector)
            self.execute_script("arguments[0].scrollIntoView({block: 'center'})", button)
            return button.rect["width"] and button.is_enabled() and not button.click()

        self.until(pressed)

    def read_again(self):
        """As the page does every few seconds."""
        self.execute_script("document.dispatchEvent(new Event('visibilitychange'))")

    def type(self, selector, text):
        self.one(selector).clear()
        self.one(selector).send_keys(text)

    def answered(self):
        self.until(
            lambda: self.one("#result").is_displayed() and "…" not in self.one("#models").text
        )
