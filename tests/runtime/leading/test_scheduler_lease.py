import asyncio
import json
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from fairshare.kube.api import ApiError
from fairshare.runtime.leading import scheduler_lease


@pytest.mark.parametrize(("hand_over", "deleted", "lasts"), [(6, False, 6), (0, False, 0), (6, True, 0)])
def test_routing_outlasts_a_released_lease_but_not_a_deleted_one(monkeypatch, hand_over, deleted, lasts):
    clock = SimpleNamespace(now=0, monotonic=lambda: clock.now, time=lambda: 0)
    monkeypatch.setattr(scheduler_lease, "time", clock)

    async def request(*_, **__):
        if clock.now and deleted:
            raise ApiError("not found", 404)
        spec = {"holderIdentity": "" if clock.now else "first", "renewTime": datetime.now(UTC).isoformat()}
        return json.dumps({"metadata": {"resourceVersion": "1"}, "spec": spec}).encode()

    lease = scheduler_lease.SchedulerLease(SimpleNamespace(request=request), "lease", hand_over)
    seen = []
    for clock.now in range(11):
        asyncio.run(lease.step())
        seen.append((lease.alive, lease.steady))
    assert seen == [(True, True)] + [(True, False)] * lasts + [(False, False)] * (10 - lasts)
