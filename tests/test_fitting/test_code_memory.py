"""A process that compiles for hours must stay under Linux's limit on memory maps."""

import json
import subprocess
import sys
from pathlib import Path

import pytest

from fitting.running import code_memory

# In a process of its own, which is told that it may have only 600 more maps.
COMPILING = """
import json, sys
from pathlib import Path

import jax.numpy as jnp
import numpy as np

from fitting.running import code_memory
from fitting.running.runtime import in_threads, quick_jit

traced = []

@quick_jit
def power(exponent, numbers):
    traced.append(exponent)
    return jnp.cumsum(jnp.sort(numbers**exponent))[-1]

def work(size):
    sums = [float(power(exponent, np.ones(size))) for exponent in (2, 3) * 5]
    assert sums == [size] * 10
    return code_memory._count_maps()

in_threads(work, range(100, 108))
most = code_memory._count_maps() + 600
code_memory._BETWEEN_LOOKS, code_memory._MOST_MAPS = 0, Path(sys.argv[1])
code_memory._MOST_MAPS.write_text(str(most * int(sys.argv[2])))
print(json.dumps({"spare": most - max(in_threads(work, range(2, 62))), "traces": len(traced) - 16}))
"""


@pytest.mark.slow
@pytest.mark.skipif(not Path("/proc/self/maps").exists(), reason="only Linux limits the maps")
def test_compiled_code_is_dropped_before_the_maps_run_out(tmp_path):
    def compiling(times_the_limit):
        command = [sys.executable, "-c", COMPILING, tmp_path / "limit", str(times_the_limit)]
        return json.loads(subprocess.run(command, stdout=subprocess.PIPE, check=True).stdout)

    roomy, tight = compiling(100), compiling(1)
    assert roomy["spare"] < 0 and roomy["traces"] == 120
    assert tight["spare"] > 0 and 120 < tight["traces"] < 180


def test_nothing_is_dropped_where_the_system_tells_of_no_limit(tmp_path, monkeypatch):
    memory = code_memory.CodeMemory()
    compiled = memory.cache(object)
    first = compiled()
    monkeypatch.setattr(code_memory, "_MOST_MAPS", tmp_path / "absent")
    memory.make_room()
    assert compiled() is first
