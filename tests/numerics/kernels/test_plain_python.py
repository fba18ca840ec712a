"""Kernels give the same answers as plain Python, and are compiled once the work is worth it."""

import os
import subprocess
import sys
from contextlib import suppress
from types import SimpleNamespace

import numpy as np
import pytest

import trafolab as tl
from tests.controls.test_inverters import weak_feeder
from tests.numerics.kernels.test_cache import Installation, outcome
from trafolab.numerics.kernels import compiling, lanes

TOY = """import sys
from concurrent.futures import ThreadPoolExecutor
import numpy as np
from trafolab.numerics.kernels import compiling
compiling._remaining_s = 0.1
@compiling.optional_kernel
def increment(values):
    for k in range(len(values)):
        values[k] += 1
def repeat(size, calls):
    values = np.zeros(size)
    for _ in range(calls):
        increment(values)
    return int(values.sum())
def main(job):
    with ThreadPoolExecutor(4) as pool:
        print(sum(pool.map(lambda _: repeat(*job), range(4))), "numba" in sys.modules)
"""


@pytest.fixture
def both_forms(monkeypatch):
    """Calls a function with all kernels compiled, and then with none."""

    def call(function):
        compiled = function()
        with monkeypatch.context() as patch, np.errstate(all="ignore"):
            patch.setattr(compiling, "_thread", SimpleNamespace(is_interpreting=True))
            return compiled, function()

    return call


@compiling.kernel
def operate(values, out):
    x, y = lanes.load(values, 0), lanes.load(values, 1)
    low, high = lanes.smaller(x, y), lanes.larger(x, y)
    lanes.store(out, 0, low)
    lanes.store(out, 1, high)
    lanes.store(out, 2, lanes.where(x <= y, x / y, values[0, 0] - y))
    lanes.store(out, 3, lanes.sqrt(x * y))
    lanes.store(out, 4, lanes.exp(x))
    lanes.store(out, 5, lanes.power(lanes.larger(0.0, y), 1.7))
    finite = lanes.where((x < np.inf) & (x > -np.inf), x, 0.0)
    out[6, 0], out[6, 1] = lanes.smallest(finite), lanes.largest(finite)
    out[6, 2], out[6, 3] = lanes.total(finite), x > y
    out[6, 4], out[6, 5] = lanes.count(x < y), lanes.first_lane(x > y)


def test_the_operations_agree_on_special_numbers_too(both_forms):
    values = np.random.default_rng(0).normal(0, 3, (2, lanes.WIDTH))
    values[:, 1:7] = [[np.nan, 1, np.inf, -np.inf, 0, 2], [1, np.nan, 2, 0, 0, 2]]

    def results():
        operate(values, out := lanes.lane_array(7))
        return out

    np.testing.assert_allclose(*both_forms(results), rtol=1e-13, equal_nan=True)


def leaves(value):
    if isinstance(value, dict):
        value = list(value.values())
    return [leaf for part in value for leaf in leaves(part)] if isinstance(value, list) else [value]


@pytest.mark.parametrize(
    "study",
    [
        lambda: tl.time_series(tl.read("example:solar-day"), "daily"),
        lambda: tl.time_series(tl.read("example:estate"), "yearly", steps=24, ambient_c=25),
        lambda: tl.time_series(tl.read("example:ieee13"), load_scale=[0.3, 1.0, 1.6]),
        lambda: tl.time_series(weak_feeder(2, 4, 0.06), generation_scale=[0.2, 0.7, 1.0]),
        lambda: tl.fault_scan(tl.read("example:ieee34")),
    ],
    ids=["controls", "ageing", "load models", "inverters", "faults"],
)
def test_a_study_gives_the_same_report_either_way(both_forms, study):
    compiled, plain = both_forms(lambda: leaves(study().to_dict()))
    assert len(compiled) > 100
    assert plain == [
        pytest.approx(x, rel=1e-8, abs=1e-8) if isinstance(x, float) else x for x in compiled
    ]


@pytest.fixture
def installed(tmp_path):
    installed = Installation(tmp_path)
    (installed.toy / "outer.py").write_text(TOY)
    installed.environment["TRAFOLAB_COMPILE"] = ""
    return installed


def test_many_small_calls_in_threads_change_to_compiled_code_and_later_runs_load_it(installed):
    assert outcome(installed.call((10, 5))) == ("200 False", False)
    assert not installed.entries()
    assert outcome(installed.call((1000, 5000))) == ("20000000 True", True)
    assert outcome(installed.call((10, 5))) == ("200 True", False)


def test_one_large_call_is_compiled(installed):
    size = compiling.MOST_INTERPRETED_BYTES // 8 + 1
    assert outcome(installed.call((size, 1))) == (f"{4 * size} True", True)


@pytest.mark.parametrize("words", ["series example:solar-farm", "fault example:ieee4 --all"])
def test_a_small_first_run_imports_no_numba(tmp_path, words):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "trafolab", *words.split()],
        env=os.environ | {"TRAFOLAB_COMPILE": "", "NUMBA_CACHE_DIR": str(tmp_path)},
        capture_output=True,
        text=True,
        check=True,
    )
    assert "kernels.compiling" in done.stderr and "numba" not in done.stderr


@pytest.mark.skipif(os.name == "nt", reason="It needs a pseudo-terminal.")
def test_only_a_terminal_shows_the_kernel_that_is_being_compiled(installed):
    installed.environment |= {"TRAFOLAB_COMPILE": "1", "TERM": "xterm"}
    _, piped = installed.call((10, 5)).communicate()
    assert piped == "Compiling kernels for this machine; later runs skip this.\n"
    installed.edit("+= 1", "+= 2")
    screen, terminal = os.openpty()
    program = [sys.executable, "-B", "-c", "from trafolab.toy.outer import main; main((10, 5))"]
    streams, shown = {"stdout": subprocess.PIPE, "stderr": terminal}, b""
    with subprocess.Popen(program, env=installed.environment, **streams) as process:
        os.close(terminal)
        with open(screen, "rb", buffering=0) as stream, suppress(OSError):  # noqa: PTH123
            while chunk := stream.read(4096):
                shown += chunk
        assert process.stdout.read() == b"400 True\n"
    assert b"Compiling the kernel 'increment'" in shown
