import numpy as np
import pytest

from fairshare.errors import InputError
from fairshare.simulation.paper import bitbrains
from fairshare.simulation.traces.bitbrains_trace import CAPACITY, SERVERS, problems, read_trace
from tests.simulation import traces


def test_the_data_centre_is_the_papers():
    assert SERVERS.reshape(3, 3).sum(axis=0).tolist() == [75, 100, 75]
    assert (CAPACITY[:, :2].sum(axis=0) / [1000, 2**20]).tolist() == [2300, 2000]


def test_rows_are_aligned_by_time_and_not_by_position(tmp_path):
    traces.vm(tmp_path / "1.csv", [(0, 10, 1, 0, 0, 0, 0), (300, 11, 1, 0, 0, 0, 0), (600, 12, 1, 0, 0, 0, 0)])
    traces.vm(tmp_path / "2.csv", [(590, 22, 1, 0, 0, 0, 0), (320, 21, 1, 0, 0, 0, 0)])
    traces.vm(tmp_path / "3.csv", [(2, 30, 1, 0, 0, 0, 0), (302, 31, 1, 0, 0, 0, 0), (602, 0, 0, 0, 0, 0, 0)])
    traces.vm(tmp_path / "4.csv", [(14 * 86400, 40, 1, 0, 0, 0, 0)])
    trace = read_trace(tmp_path)
    assert (trace.instants() - traces.EPOCH).tolist() == [0, 300, 600]
    assert sorted(problem.demand[:, 0].tolist() for problem in problems(trace, 3, 0)) == [
        [10, 30],
        [11, 21, 31],
        [12, 22],
    ]


def test_timestamps_that_really_are_milliseconds_read_alike(tmp_path):
    path = traces.vm(tmp_path / "1.csv", [(0, 10, 1, 0, 0, 0, 0)])
    path.write_text(path.read_text().replace(str(traces.EPOCH), f"{traces.EPOCH}000"))
    assert read_trace(path).instants().tolist() == [traces.EPOCH]


def test_a_vm_reaches_its_own_site_and_the_next(tmp_path):
    (problem,) = problems(read_trace(traces.bitbrains(tmp_path)), 1, 0)
    reaches = sorted(tuple(row) for row in problem.eligible[:, ::3].astype(int).tolist())
    assert reaches == [(0, 1, 1)] * 3 + [(1, 1, 0)] * 3 + [(1, 1, 1)] * 3


def test_other_files_are_skipped_aloud_and_idle_vms_refused(tmp_path):
    traces.write(tmp_path / "notes.txt", ["where this came from"])
    traces.vm(tmp_path / "1.csv", [(0, 0, 0, 0, 0, 0, 0)])
    with pytest.raises(InputError, match="no VM ever uses any CPU"):
        read_trace(tmp_path)
    traces.vm(tmp_path / "2.csv", [(0, 5, 0, 0, 0, 0, 0)])
    (warning,) = read_trace(tmp_path).warnings
    assert "notes.txt" in warning


def test_utilization_is_averaged_over_servers(tmp_path):
    # 1 GHz to 1 GiB fills a third of the memory of type 1, all of type 2, and a quarter of the CPU of type 3.
    for name in "123":
        traces.vm(tmp_path / f"{name}.csv", [(0, 1000, 2**20, 0, 0, 0, 0)])
    run = bitbrains.simulate(read_trace(tmp_path), instants=2, alphas=[1, np.inf], seed=0, progress=lambda _: None)
    assert list(run.mechanisms) == ["alpha=1", "PS-DSF", "DRFH", "TSF"]
    for figures in run.mechanisms.values():
        used = figures["utilization"]
        assert used["cpu"] == pytest.approx((75 + 100 + 75 / 4) / 250, abs=1e-4)
        assert used["memory"] == pytest.approx((75 / 3 + 100 + 75) / 250, abs=1e-4)
        assert used["disk_read"] == 0


def test_rows_so_close_that_an_instant_has_no_active_vm_are_refused(tmp_path):
    traces.vm(tmp_path / "1.csv", [(time, cpu, 1, 1, 1, 1, 1) for time, cpu in ((0, 5), (290, 0), (400, 5))])
    with pytest.raises(InputError, match="closer than five minutes"):
        list(problems(read_trace(tmp_path), 2, seed=0))
