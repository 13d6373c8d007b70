"""The app in a process of its own, and a browser that uses it as a person would."""

import contextlib
import re
import shutil
import subprocess

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from fitting.simulation.suppression import suppression_plate, with_debris, write_plate
from tests.helpers import DLSP

AROUND_THE_CELLS = [(205, 385), (500, 385), (500, 20), (205, 20)]  # pixels of the scatter plot


def write_ungated_plate(folder, donors=2, dilutions=(16, 8, 4, 2, 1), replicates=1, events=3000):
    """A row of the plate for each donor: the undivided control, then each dose from 0 up. There is no sheet."""
    random = np.random.default_rng(1)
    wells, ec50s = suppression_plate(random, donors, dilutions, replicates, events)
    wells = [well | {"events": with_debris(well["events"], random)} for well in wells]
    write_plate(wells, folder, columns=len(wells) // donors).unlink()
    return ec50s


@contextlib.contextmanager
def running_app(folder):
    """Yields the address that the command prints."""
    with subprocess.Popen([*DLSP, "app", folder, "--no-browser"], stdout=subprocess.PIPE, text=True) as process:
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
        page = browser.new_page(viewport={"width": 1240, "height": 900}, permissions=["clipboard-write"])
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
    return box["x"] + x, box["y"] + y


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
        page.get_by_label("Role", exact=True).click()
        page.get_by_role("option", name=value).click()
    else:
        page.get_by_label(field, exact=True).fill(value)
    press(page, "Set")
    expect(page.locator(".plate .selected").first).to_have_text(value)
