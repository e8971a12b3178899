import asyncio
import signal

import pytest

from fairshare.cluster.state import ClusterState
from fairshare.errors import FairshareError
from fairshare.runtime import worker
from tests.runtime.virtual_time import retime


@pytest.mark.slow
def test_a_solver_that_hangs_is_ended_and_replaced(monkeypatch):
    async def hang():
        solver, snapshot = worker.Worker(1.0), ClusterState().snapshot()
        hung = await solver.start()
        try:
            hung.send_signal(signal.SIGSTOP)
            with monkeypatch.context() as patch, pytest.raises(FairshareError, match="took over"):
                retime(patch, "PLANS", solve=0.2)
                await solver.plan(snapshot)
            assert hung.returncode == -signal.SIGKILL
            assert (await solver.plan(snapshot)).certified
        finally:
            await solver.stop()

    asyncio.run(hang())
