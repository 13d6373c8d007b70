"""The app in a process of its own, and a browser that uses it as a person would."""

import contextlib
import os
import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from fitting.app.plot_axes import WIDTH
from fitting.simulation.suppression import suppression_plate, with_debris, write_plate
from tests.helpers import DLSP

AROUND_THE_CELLS = [(205, 385), (500, 385), (500, 20), (205, 20)]  # pixels of the scatter plot
SCREENS = {"width": 1366, "height": 768}, {"width": 1920, "height": 1080}


def write_ungated_plate(folder, donors=2, dilutions=(16, 8, 4, 2, 1), replicates=1, events=3000):
    """A row of the plate for each donor: the undivided control, then each dose from 0 up. There is no sheet."""
    random = np.random.default_rng(1)
    wells, ec50s = suppression_plate(random, donors, dilutions, replicates, events)
    wells = [well | {"events": with_debris(well["events"], random)} for well in wells]
    write_plate(wells, folder, columns=len(wells) // donors).unlink()
    return ec50s


def at_home_in(folder):
    """The environment of a user whose home this is."""
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("XDG_")}
    return inherited | {"HOME": str(folder), "USERPROFILE": str(folder)}


@contextlib.contextmanager
def running_app(folder=None, home=None):
    """Yields the address that the command prints."""
    command = [*DLSP, "app", *filter(None, [folder]), "--no-browser"]
    with tempfile.TemporaryDirectory() as empty:
        place = {"cwd": empty, "env": at_home_in(home or empty)}
        with subprocess.Popen(command, stdout=subprocess.PIPE, text=True, **place) as process:
            try:
                yield re.search(r"http://\S+", process.stdout.readline())[0]
            finally:
                process.terminate()


@contextlib.contextmanager
def opened(address):
    """Yields the page. It must end with no error in the console, and no request to anywhere else."""
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    origin, complaints = address.partition("/?")[0], []
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-background-networking"])
        page = browser.new_page(viewport=SCREENS[0], permissions=["clipboard-write"])
        page.on("request", lambda sent: sent.url.startswith((f"{origin}/", "data:")) or complaints.append(sent.url))
        page.on("console", lambda message: message.type != "error" or complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(str(error)))
        expect.set_options(timeout=30_000)
        page.goto(address, timeout=60_000)
        yield page
        browser.close()
    assert complaints == []


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def go_to(page, step):
    page.get_by_role("tab", name=step).click()


def cell(page, row, column):
    return page.locator(f'.ag-row[row-id="{row}"] .ag-cell[col-id="c{column}"]')


def on_plot(page, plot, x, y):
    box = page.locator(f".plot.{plot}").bounding_box()
    return box["x"] + x * box["width"] / WIDTH, box["y"] + y * box["width"] / WIDTH


def choose(page, label, option):
    page.get_by_label(label, exact=True).click()
    page.get_by_role("option", name=option, exact=True).click()


def run_to_the_end(page, button):
    press(page, button)
    expect(page.get_by_role("button", name="Cancel")).to_be_visible()
    expect(page.get_by_role("button", name="Cancel")).to_be_hidden(timeout=900_000)
    expect(page.get_by_text("Done (")).to_be_visible(timeout=2000)
    press(page, "Review the wells")
    expect(page.locator(".tile").first).to_be_visible()


def look(page, name):
    """Nothing reaches past the window's side at either size. With SCREENSHOTS set to a folder, both go there."""
    for screen in (*SCREENS[1:], SCREENS[0]):
        page.set_viewport_size(screen)
        page.wait_for_timeout(400)
        if folder := os.environ.get("SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}_{screen['width']}.png"))
        assert page.evaluate("document.documentElement.scrollWidth") <= screen["width"]


def drag(page, start, end):
    page.mouse.move(*start)
    page.mouse.down()
    page.mouse.move(*end, steps=3)
    page.mouse.up()


def draw_polygon(page, corners):
    expect(page.locator(".density .frame").first).to_be_attached()
    press(page, "Draw a polygon")
    expect(page.get_by_text("Click each corner")).to_be_visible()
    for corner in [*corners, corners[0]]:
        page.mouse.click(*on_plot(page, "density", *corner))
    expect(page.get_by_text("Drag a gate")).to_be_visible()


def set_wells(page, place, count, field, value):
    """`place` is a row and a column of the plate; 0 stands for all."""
    page.locator(f'[data-at="{place[0]} {place[1]}"]').click()
    expect(page.locator(".plate .selected")).to_have_count(count)
    expect(page.locator(f'[data-at="{max(place[0], 1)} {max(place[1], 1)}"]')).to_contain_class("selected")
    if field == "Role":
        choose(page, "Role", value)
    else:
        page.get_by_label(field, exact=True).fill(value)
    press(page, "Set")
    expect(page.locator(".plate .selected").first).to_have_text(value)
