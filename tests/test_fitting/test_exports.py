"""Every number that a user can copy, read back against the result.

The rows of the sheets are shuffled, and donors, doses and conditions sort differently as text and as numbers.
"""

import html
import json
import math
import re

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import fitting
from fitting.cli.terminal import print_result
from tests.helpers import SMALL, memoryless_events

DONORS = {"2": 1.0, "10": 1.25, "1": 0.8}
RATIOS = {"0": 0, "1:32": 1 / 32, "1:16": 1 / 16, "1:4": 1 / 4, "1:2": 1 / 2, "2:1": 2}
TITLES = {
    "SD of the cycle time": "cycle_time_sd",
    "Percent suppression": "percent_suppression",
    "Percent diluted": "percent_diluted",
    "Percent divided": "percent_divided",
    "Division index": "division_index",
    "Proliferation index": "proliferation_index",
    "Expansion index": "expansion_index",
    "Replication index": "replication_index",
    "Precursor frequency": "precursor_frequency",
    "Founders that divided": "responding_share",
    "Time to first division": "time_to_first_division",
    "Time to the next division": "cycle_time",
    "Doubling time": "doubling_time",
}


def shuffled_wells(arms, times):
    """`arms` are (condition, dose, rate)."""
    random, wells = np.random.default_rng(0), []
    for donor, pace in DONORS.items():
        wells.append(
            {
                "donor": donor,
                "role": "undivided",
                "time": times[-1],
                "events": memoryless_events(times[-1], 2000, random, 0),
            }
        )
        for (condition, dose, rate), time in ((arm, time) for arm in arms for time in times):
            late = time * (1 + (pace - 1) / 10) if len(times) > 1 else time
            events = memoryless_events(late, 2000, random, rate * pace * random.lognormal(0, 0.02))
            wells.append({"donor": donor, "condition": condition, "dose": dose, "time": late, "events": events})
    return [wells[index] | {"name": f"well {index}"} for index in random.permutation(len(wells))]


def titration():
    arms = [
        (series, dose, 0.015 * (1 - 0.8 * ratio**2 / (ratio**2 + ec50**2)))
        for series, ec50 in (("10", 0.15), ("9", 0.25))
        for dose, ratio in RATIOS.items()
    ]
    return shuffled_wells(arms, [72]), fitting.generations


def harvest():
    return shuffled_wells([("10", None, 0.014), ("9", None, 0.009)], [72]), fitting.generations


def course():
    wells = shuffled_wells([("10", None, 0.014), ("9", None, 0.009)], [24, 72, 108])
    return wells, lambda experiment: fitting.fit(experiment, SMALL, starts=2)


@pytest.fixture(
    scope="module", params=[titration, *(pytest.param(own, marks=pytest.mark.slow) for own in (harvest, course))]
)
def saved(request, tmp_path_factory):
    wells, analyse = request.param()
    result, folder = analyse(fitting.from_events(wells, SMALL, time_unit="hour")), tmp_path_factory.mktemp("result")
    fitting.save_result(result, folder)
    sheet = pd.DataFrame(wells).drop(columns="events").set_index("name")
    statistics = result.statistics.set_index("sample")
    measured = statistics.get("measured_division_index", statistics["division_index"]).rename("division_index")
    return result, folder, sheet.join(measured, how="inner")


def assert_shows(text, values):
    """These numbers and no others, to the digits that are printed."""
    printed = re.findall(r"-?\d[\d,]*\.?\d*(?:e-?\d+)?", text)
    values = [value for value in values if value is not None and math.isfinite(value)]
    assert len(printed) == len(values), (text, values)
    for own, value in zip(printed, values):
        digits, _, exponent = own.replace(",", "").partition("e")
        last_digit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        assert abs(float(own.replace(",", "")) - value) <= max(0.51 * last_digit, 0.005 * abs(value)), (text, values)


def ends(entry, factor=1):
    return [entry[key] and entry[key] * factor for key in ("estimate", "lower", "upper")]


def headline(result, title, arm):
    name = TITLES[title]
    if name in result.statistics:
        condition, _, dose = arm.partition(", ")
        table = result.tables["conditions"].set_index(["quantity", "condition"]).sort_index().loc[[(name, condition)]]
        (entry,) = (table[table["dose"] == RATIOS[dose]] if dose else table).to_dict("records")
        return ends(entry)
    return ends(result.record["derived"][f"{name}[{arm}]"], 100 if name == "responding_share" else 1)


def assert_headlines(result, header, *rows):
    for first, *cells in rows:
        assert len(cells) == len(header) - 1
        for column, cell in zip(header[1:], cells):
            assert_shows(cell, headline(result, *((first, column) if first in TITLES else (column, first))))


def assert_contrast(result, title, label, cells):
    condition, reference, time = re.fullmatch(r"(.*) (?:over|minus) (.*?)(?:, hour (.*))?", label).groups()
    (entry,) = (
        own
        for own in result.record["contrasts"]
        if (own["name"], own["condition"], own["reference"]) == (TITLES.get(title, title), condition, reference)
        and (time is None or own["time"] == pytest.approx(float(time), rel=0.005))
    )
    p_values = [entry[key] and max(entry[key], 1e-4) for key in ("p_value", "p_adjusted")]
    assert_shows(" ".join(cells), [*ends(entry), *p_values])


def assert_ec50s(result, text):
    notes = re.findall(r"EC50 of ([a-z ]+) for (\w+): 1:([\d.]+) \(1:([\d.]+) to 1:([\d.]+)\)", text)
    assert len(notes) >= (2 if "dose_response" in result.tables else 0)
    for title, condition, *dilutions in notes:
        curves = result.tables["dose_response"].set_index(["quantity", "condition", "parameter"])
        entry = curves.loc[TITLES[title.capitalize()], condition, "ec50"]
        assert_shows(" ".join(dilutions), 1 / np.array(ends(entry)))


def test_the_terminal(saved, capsys):
    result, folder, _ = saved
    print_result(result, folder)
    printed = capsys.readouterr().out
    tables = [[re.split(r"  +", line) for line in block.splitlines()] for block in printed.split("\n\n")]
    assert_headlines(result, *tables[0])
    assert_ec50s(result, printed)
    if "dose_response" not in result.tables:  # whose contrasts are too many for it
        assert len(tables[1]) > 4
        for title, label, *cells in tables[1][1:-1]:
            assert_contrast(result, title, label, cells)


def html_tables(page):
    """By the first title. A cell that spans rows is repeated in them."""
    tables = {}
    for table in re.findall(r"<table.*?</table>", page, re.DOTALL):
        rows = []
        for row in re.findall(r"<tr>(.*?)</tr>", table, re.DOTALL):
            cells = re.findall(r"<t[dh][^>]*>(.*?)</t[dh]>", row, re.DOTALL)
            cells = [html.unescape(re.sub(r"<em>.*?</em>|<[^>]+>", "", cell)).strip() for cell in cells]
            rows.append(rows[-1][: len(rows[0]) - len(cells)] + cells if rows else cells)
        tables.setdefault(rows[0][0], rows)
    return tables


def test_the_report(saved):
    result, folder, _ = saved
    page = (folder / "report.html").read_text()
    tables = html_tables(page)
    assert_headlines(result, *tables[""])
    assert_ec50s(result, page)
    assert len(tables["Quantity"]) == 1 + len(result.contrasts)
    for title, label, *cells in tables["Quantity"][1:]:
        assert_contrast(result, title, label, cells)

    header, *wells = tables["Sample"]
    assert len(wells) == len(result.statistics)
    for name, *cells in wells:
        own = result.statistics.set_index("sample").loc[name]
        for title, cell in zip(header[1:], cells, strict=True):
            assert_shows(cell, [own[TITLES[title] + end] for end in ("", "_lower", "_upper")])

    header, *rows = tables["Name and meaning"]
    entries = result.record["parameters"] | result.record["derived"]
    for row in (dict(zip(header, row, strict=True)) for row in rows):
        name = row["Name and meaning"].split()[0]
        entry = entries[f"{name}[{row['For']}]" if row.get("For") else name]
        has_interval = entry.get("status") not in ("fixed", "not_determined")
        assert_shows(f"{row['Estimate']} {row['Interval']}", ends(entry)[: 3 if has_interval else 1])
        if "SD of donors" in row:
            assert_shows(f"{row['Mean of donors']} {row['SD of donors']}", map(entry.get, ("donor_mean", "donor_sd")))


def assert_same(read, table):
    assert list(read) == list(table)
    for name in table:
        if pd.api.types.is_numeric_dtype(table[name]):
            assert_allclose(*(own[name].astype(float).replace(np.inf, np.nan) for own in (read, table)), rtol=1e-5)
        else:
            assert list(read[name].fillna("")) == list(table[name].fillna(""))


def test_the_files_and_the_workbook(saved):
    result, folder, _ = saved
    record = json.loads((folder / "result.json").read_text())
    assert record == result.record | {"files": record["files"]}
    sheets = pd.read_excel(folder / "results.xlsx", sheet_name=None, dtype=object)
    for name, table in result.tables.items():
        texts = {column: str for column in table if not pd.api.types.is_numeric_dtype(table[column])}
        assert_same(pd.read_csv(folder / f"{name}.csv", dtype=texts), table)
        if name in sheets:
            assert_same(sheets[name], table)
    assert_same(sheets["contrasts"], pd.DataFrame(record["contrasts"]))
    for row in sheets["estimates"].to_dict("records"):
        entry = (record["parameters"] | record["derived"])[row["name"]]
        assert_allclose(np.array(ends(row), float), np.array(ends(entry), float))


def test_the_prism_sheets_hold_the_wells_that_their_titles_name(saved):
    _, folder, wells = saved
    sheet = pd.read_excel(folder / "results.xlsx", sheet_name="Prism division_index", dtype=object)
    if "dose" in sheet:
        assert dict(zip(sheet.iloc[:, 0], sheet["dose"])) == RATIOS and sheet["dose"].is_monotonic_increasing
        cells = {(*title.split(": "), dose): x for title in sheet.columns[2:] for dose, x in zip(RATIOS, sheet[title])}
        keys = wells[["condition", "donor", "dose"]]
    elif "time (hour)" in sheet:
        assert_allclose(sheet["time (hour)"].astype(float), [24, 72, 108], rtol=0.01)
        cells = {(*title.split(": "), row): x for title in sheet.columns[1:] for row, x in enumerate(sheet[title])}
        keys = wells[["condition", "donor"]].assign(row=np.searchsorted([48, 90], wells["time"]))
    else:
        cells = {(title, donor): x for title in sheet.columns[1:] for donor, x in zip(sheet.iloc[:, 0], sheet[title])}
        keys = wells[["condition", "donor"]]
    assert cells == pytest.approx(dict(zip(keys.itertuples(index=False, name=None), wells["division_index"])))
    if ":" in sheet.columns[-1]:  # a donor has one place among each condition's subcolumns
        donors = [title.split(": ")[1] for title in sheet.columns[-6:]]
        assert donors[:3] == donors[3:]


def test_prism_has_each_replicate_as_it_was_measured_and_no_failed_well(tmp_path):
    random, rows = np.random.default_rng(0), []
    for time, replicate in ((time, replicate) for time in (24, 48, 72, 96) for replicate in "ABC"):
        rate = 0.001 if (time, replicate) == (72, "B") else 0.014 * random.lognormal(0, 0.03)
        cells = np.bincount(random.poisson(2 * rate * time, 5000), minlength=14)
        precursors = cells / 2.0 ** np.arange(14)
        place = {"time_hours": time, "replicate": replicate, "by hand": precursors @ np.arange(14) / precursors.sum()}
        rows.append(place | {f"gen{i}": count for i, count in enumerate(cells)})
    table = pd.DataFrame(rows).drop(index=3)
    fitting.save_result(fitting.fit(table.drop(columns="by hand"), "constant", starts=2), tmp_path)
    sheet = pd.read_excel(tmp_path / "results.xlsx", sheet_name="Prism division_index", index_col=0)
    expected = table.drop(index=7).pivot(index="time_hours", columns="replicate", values="by hand")
    assert_allclose(sheet[[f"replicate {name}" for name in "ABC"]], expected)
