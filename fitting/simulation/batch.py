"""Simulating many parameter sets: in chunks that fit a memory budget, on all devices or on a cluster."""

import functools
import hashlib
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

import cloudpickle
import numpy as np
import pandas as pd
import xarray
from jax.sharding import Mesh
from numpy.typing import NDArray

from fitting.base.arrays import Floats, Mask
from fitting.base.errors import InputError, WorkersKilled
from fitting.base.limits import TRUNCATION_TOLERANCE
from fitting.objective.forward import Structure
from fitting.results.atomic import check_writable
from fitting.running.progress import progress_bar
from fitting.running.runtime import computing, cores, find_devices, versions
from fitting.running.workers import run_jobs
from fitting.simulation import batch_file
from fitting.simulation.kernel import Stage, compiled_for, make_stage
from fitting.simulation.simulator import Simulator
from fitting.simulation.typed_values import is_of_one_type

_CPU_BLOCK = 128  # rows whose working arrays stay in a core's cache
_CPU_CHUNK_BYTES = 2**24  # larger chunks gain nothing, and are slower to allocate
_GPU_BLOCK = 2**14  # rows; enough to keep a GPU busy
_CHUNKS_IN_FLIGHT = 8  # that share the memory budget
_ROWS_FOR_A_GPU = 100_000  # a CPU is through fewer in about a second


class ChunkContext(NamedTuple):
    """What every chunk needs. The structure travels as bytes, so that a worker compiles it only once."""

    structure: Structure | bytes
    stage: Stage
    device: str
    suits_gpu: bool
    precision: str
    chunk: int
    block: int


class _Sets:
    """The table's parameter sets, by slot and in hours."""

    def __init__(self, simulator: Simulator, table: pd.DataFrame) -> None:
        self._usual = simulator.values
        self._columns: dict[int, Floats] = {}
        for name in sorted(table, key=is_of_one_type):  # a type's own comes last
            for slot in simulator.slots_of(str(name), "the batch"):
                self._columns[slot] = table[name].to_numpy(float) * simulator.factor(slot)
        slots = simulator.layout.slots
        self.possible: Mask = np.logical_and.reduce(
            [slots[slot].parameter.allows(column) for slot, column in self._columns.items()]
        )

    def __len__(self) -> int:
        return len(self.possible)

    def slot_values(self, rows: slice) -> Floats:
        """An impossible row is computed with the base values, and then marked."""
        values = np.tile(self._usual, (len(self.possible[rows]), 1))
        for slot, column in self._columns.items():
            values[:, slot] = np.where(self.possible[rows], column[rows], values[:, slot])
        return values

    def least(self) -> Floats:
        """Each slot's least value, among the possible rows and the base values."""
        least = self._usual.copy()
        for slot, column in self._columns.items():
            least[slot] = column[self.possible].min(initial=least[slot])
        return least


def simulate_table(
    simulator: Simulator,
    table: pd.DataFrame,
    out: Path | None,
    device: str,
    precision: str,
    memory_mb: float,
    scheduler: str | None,
) -> xarray.Dataset:
    if len(table) == 0 or memory_mb <= 0:
        raise InputError("a batch needs at least one row, and a positive memory budget.")
    sets = _Sets(simulator, table)
    suits_gpu = len(sets) >= _ROWS_FOR_A_GPU
    devices = [] if scheduler else find_devices(device, suits_gpu)
    is_cpu = devices[0].platform == "cpu" if devices else device != "gpu"
    threads = cores() if is_cpu and len(devices) == 1 else 1
    structure = simulator.structure if scheduler is None else cloudpickle.dumps(simulator.structure)
    stage = make_stage(simulator, sets.least()[None])
    chunk, block = _chunking(simulator, len(sets), len(devices), is_cpu, precision, memory_mb)
    run = ChunkContext(structure, stage, device, suits_gpu, precision, chunk, block)

    frame = _frame(simulator, table, precision)
    if out is None:
        dataset = batch_file.in_memory(frame, precision)
        arrays = {name: dataset[name].data for name in (*batch_file.axes_of(frame), "status")}
        _fill(arrays, simulator, sets, run, scheduler, threads)
        return dataset
    check_writable(out.parent)
    if not batch_file.is_same_run(out, frame):
        with batch_file.on_disk(out, frame, precision) as store:
            _fill(store, simulator, sets, run, scheduler, threads)
    return xarray.open_dataset(out, engine="h5netcdf")


def _fill(
    store: Mapping[str, Any], simulator: Simulator, sets: _Sets, run: ChunkContext, scheduler: str | None, threads: int
) -> None:
    """Simulates the chunks that `store` still lacks."""
    pending = np.asarray(store["status"][:]) == batch_file.PENDING
    chunks = [slice(start, start + run.chunk) for start in range(0, len(sets), run.chunk)]
    jobs = ((rows, run, simulator.local_of(sets.slot_values(rows))) for rows in chunks if pending[rows].any())
    with progress_bar("Simulating", len(sets), done=int((~pending).sum())) as advance:
        for (rows, _, local), outcome in run_jobs(_simulate_chunk, jobs, scheduler, threads):
            if isinstance(outcome, WorkersKilled):
                nothing = np.zeros((1, 1, 1))
                _store_chunk(store, rows, nothing, nothing, np.full(len(local), batch_file.KILLED, np.int8))
                continue
            cells, probability, finite = outcome
            _store_chunk(store, rows, cells, probability, _status(simulator, cells, finite, sets.possible[rows]))
            advance(len(finite))


def _chunking(
    simulator: Simulator, rows: int, devices: int, is_cpu: bool, precision: str, memory_mb: float
) -> tuple[int, int]:
    """Rows in a chunk, and in one vectorised block."""
    structure, budget = simulator.structure, memory_mb * 2**20
    output_bytes = len(simulator.times) * (len(simulator.edges) + structure.generations) * np.dtype(precision).itemsize
    working_bytes = (
        output_bytes * structure.generations * max(int(simulator.layout.slots.named("label_median").sum()), 1)
    )
    block = int(np.clip(budget / _CHUNKS_IN_FLIGHT // working_bytes, 1, _CPU_BLOCK if is_cpu else _GPU_BLOCK))
    most_rows = min(budget / _CHUNKS_IN_FLIGHT, _CPU_CHUNK_BYTES if is_cpu else np.inf) // output_bytes
    round_rows = block * max(devices, 1)  # a block on each device
    # A power of two, so that batches of similar sizes share a compilation.
    blocks = min(max(most_rows // round_rows, 1), 2 ** np.ceil(np.log2(max(rows / round_rows / cores(), 1))))
    return int(blocks) * round_rows, block


@functools.lru_cache(maxsize=8)
def _unpickled(structure: bytes) -> Structure:
    return cloudpickle.loads(structure)


def _simulate_chunk(rows: slice, run: ChunkContext, local: Floats) -> tuple[Floats, Floats, Mask]:
    """The cells, the probabilities, and which rows are finite. `rows` only tells the caller where they belong."""
    structure = _unpickled(run.structure) if isinstance(run.structure, bytes) else run.structure
    devices = find_devices(run.device, run.suits_gpu)
    padding = run.chunk - len(local) + -run.chunk % (run.block * len(devices))
    with computing(run.device, run.precision, run.suits_gpu):
        padded = np.pad(local, ((0, padding), (0, 0)), mode="edge")
        mesh = Mesh(np.array(devices), ("rows",))
        outcome, finite = compiled_for(devices[0].platform)(structure, mesh, run.block, run.stage, padded)
        cells, probability, finite = (np.asarray(part)[: len(local)] for part in (*outcome, finite))
        return cells, probability, finite


def _status(simulator: Simulator, cells: Floats, finite: Mask, possible: Mask) -> NDArray[np.int8]:
    is_open_ended = simulator.setup.model.population.generations is None
    with np.errstate(invalid="ignore"):
        truncated = is_open_ended & (cells[:, -1, -1] > TRUNCATION_TOLERANCE * cells[:, -1].sum(axis=-1))
    faults = [batch_file.IMPOSSIBLE, batch_file.NOT_FINITE, batch_file.TRUNCATED]
    return np.select([~possible, ~finite, truncated], faults, batch_file.DONE).astype(np.int8)


def _store_chunk(store: Any, rows: slice, cells: Floats, probability: Floats, status: NDArray[np.int8]) -> None:
    failed = np.isin(status, [batch_file.IMPOSSIBLE, batch_file.NOT_FINITE, batch_file.KILLED])[:, None, None]
    flush = getattr(store, "flush", lambda: None)
    for name, values in (("cells", cells), ("probability", probability)):
        if name in store:
            shape = len(status), *store[name].shape[1:]
            store[name][rows] = np.where(failed, np.nan, np.broadcast_to(values, shape)) if failed.any() else values
    flush()  # the status must never reach the disk before the values
    store["status"][rows] = status
    flush()


def _frame(simulator: Simulator, table: pd.DataFrame, precision: str) -> xarray.Dataset:
    """All of the batch's dataset but its results. The fingerprint says whether a file holds the same run."""
    model = simulator.setup.model
    digest = hashlib.sha256(repr((model.identity(), simulator.arm, list(table), precision, versions())).encode())
    for array in (simulator.values, simulator.times, simulator.edges, *(table[name].to_numpy(float) for name in table)):
        digest.update(np.ascontiguousarray(array).data)
    variables = {str(name): ("row", table[name].to_numpy(float)) for name in table}
    status = "row", np.zeros(len(table), np.int8), batch_file.STATUS_ATTRIBUTES
    attributes = {
        "format_version": 1,
        "model": json.dumps(model.as_dict()),
        "time_unit": simulator.setup.unit.name,
        "fingerprint": digest.hexdigest(),
    }
    return xarray.Dataset(variables | {"status": status}, simulator.coordinates, attributes)
