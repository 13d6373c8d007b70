"""Data for tests, made without the model's code, and a way to run the command."""

import subprocess
import sys

import numpy as np
import pandas as pd
from scipy import stats

from fitting.simulation.cells import SimulatedCulture, delayed_times

HOURS = (0, 24, 48, 72)
EDGES = np.geomspace(5, 20_000, 65)
SMALL = {"generations": 10, "population": {"model": "chain"}, "label": {"components": 1, "loss": "constant"}}
SMALL_TOML = 'generations = 10\n[population]\nmodel = "chain"\n[label]\ncomponents = 1\nloss = "constant"\n'
DLSP = [sys.executable, "-c", "from fitting.cli import main; main()"]


def memoryless_events(hours, count, random, rate=0.014, **dye):
    """At a constant rate, a living cell's generation is Poisson."""
    culture = SimulatedCulture(delayed_times(0, 1), delayed_times(0, 1), **dye)
    return culture.stain(random.poisson(2 * rate * hours, count), hours, random)


def stained(shares, count, random, label=30_000.0, width=0.12, ratio=0.5):
    """Events of one well, with these shares of generations."""
    generation = random.choice(len(shares), count, p=shares)
    return label * ratio**generation * random.lognormal(0, width, count) + 20 * random.lognormal(0, 0.3, count)


def true_shares(hours, generations, rate=0.014):
    return stats.poisson.pmf(np.arange(generations), 2 * rate * hours)


def small_table(seed=0, rate=0.014, death=None, events=5000, **dye):
    random, frames = np.random.default_rng(seed), []
    for hours in HOURS:
        counts = np.histogram(memoryless_events(hours, events, random, rate, **dye), EDGES)[0]
        frame = pd.DataFrame({"time_hours": hours, "lower": EDGES[:-1], "upper": EDGES[1:], "count": counts})
        if death is not None:
            frame["cells"] = round(1e5 * np.exp((rate - death) * hours) * random.lognormal(0, 0.03))
        frames.append(frame)
    return pd.concat(frames, ignore_index=True)


def dlsp(*arguments, **options):
    return subprocess.run([*DLSP, *map(str, arguments)], capture_output=True, text=True, **options)


def covers(entry, truth):
    return entry["lower"] < truth < entry["upper"]


def codes(result):
    return {warning.code for warning in result.warnings}


def write_fcs(path, columns, kind="F", bits=32, order="1,2,3,4", keywords=None, header_end=0, text_start=0):
    """A minimal FCS 3.1 file; `header_end` and `text_start` falsify two of the data offsets."""
    values = np.column_stack(list(columns.values()))
    if kind == "I":
        data = b"".join(int(v).to_bytes(bits // 8, "little" if order[0] == "1" else "big") for v in values.ravel())
    else:
        data = values.astype(f"{'<' if order[0] == '1' else '>'}f{bits // 8}").tobytes()
    start, end = 2048, 2048 + len(data) - 1
    text = {
        "$BYTEORD": order,
        "$DATATYPE": kind,
        "$MODE": "L",
        "$NEXTDATA": 0,
        "$PAR": len(columns),
        "$TOT": len(values),
    }
    text |= {"$BEGINDATA": start + text_start, "$ENDDATA": end + text_start}
    for i, name in enumerate(columns, 1):
        text |= {f"$P{i}N": name, f"$P{i}B": bits, f"$P{i}R": 262144, f"$P{i}E": "0,0"}
    segment = ("|" + "".join(f"{key}|{value}|" for key, value in (text | (keywords or {})).items())).encode()
    header = b"FCS3.1    " + b"".join(b"%8d" % n for n in (58, 57 + len(segment), start, end + header_end, 0, 0))
    path.write_bytes((header + segment).ljust(start) + data + b"0" * 8)
    return path
