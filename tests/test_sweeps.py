import os
import signal
import sys
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from multiprocessing import get_context

import numpy as np
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info

import pyfluid as pf

GRID = {"service": [0.5, 2, 2.5], "x": np.array([0.0, 4.0])}


def overflow(service, x):
    return pf.StationarySolver(pf.FluidModel.on_off(2, 1, 3, service)).solve().sf(x)


def check(result):
    assert_allclose(result.values, [[np.nan, np.nan], [0.5, np.exp(-6) / 2], [0.4, 0.4 * np.exp(-14.4)]])
    assert [(point, type(error)) for point, error in result.errors] == [
        ({"service": 0.5, "x": x}, pf.UnstableError) for x in GRID["x"]
    ]


def test_a_failed_point_loses_no_other():
    check(result := pf.sweep(overflow, GRID))
    frame = result.to_pandas()
    assert list(frame) == ["service", "x", "value", "error"] and frame.error.notna().sum() == 2
    assert frame.value[2] == pytest.approx(0.5)


@pytest.mark.parametrize("pool", [ThreadPoolExecutor, lambda n: ProcessPoolExecutor(n, get_context("spawn"))])
def test_any_executor(pool):
    with pool(2) as executor:
        check(pf.sweep(overflow, GRID, executor=executor))
        assert executor.submit(abs, -1).result() == 1


def test_dask_survives_the_death_of_a_worker(tmp_path):
    marker = tmp_path / "killed"

    def fatal_once(service, x):
        if service == 2 and x == 0 and not marker.exists():
            marker.touch()
            os.kill(os.getpid(), getattr(signal, "SIGKILL", signal.SIGTERM))
        return pf.StationarySolver(pf.FluidModel.on_off(2, 1, 3, service)).solve().sf(x)

    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **options) as cluster, Client(cluster) as client:
        check(pf.sweep(fatal_once, GRID, executor=client))
    assert marker.exists()


def test_results_of_any_shape():
    assert pf.sweep(lambda a: [a, 2 * a, 1 / a], {"a": range(2)}).values.shape == (2, 3)
    assert pf.sweep(lambda a: a, {"a": []}).values.shape == (0,)
    frame = pf.sweep(lambda function: {"inverse": 1 / function}, {"function": [0, 4]}).to_pandas()
    assert frame.inverse[1] == 0.25 and isinstance(frame.error[0], ZeroDivisionError)


def test_blas_does_not_oversubscribe():
    def threads(_=None):
        return max((pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"), default=1)

    before = threads()
    assert pf.sweep(threads, {"_": [0]}).values == 1 and threads() == before


def test_progress_is_shown_only_when_wanted(capsys):
    pf.sweep(overflow, GRID)
    assert capsys.readouterr() == ("", "")
    pf.sweep(overflow, GRID, progress=True)
    assert "6/6" in capsys.readouterr().err


def test_a_missing_extra_gives_its_install_command(monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match="pip install pandas"):
        pf.sweep(overflow, GRID).to_pandas()
