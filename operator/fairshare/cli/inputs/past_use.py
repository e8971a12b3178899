"""Reads the operator's stored usage history, for the commands that compute shares."""

import time
from collections.abc import Callable

from fairshare.cluster.named_bounds import Owner
from fairshare.kube.api import Api, ApiError
from fairshare.kube.release.history_store import history_config_maps
from fairshare.kube.release.installation import Installation
from fairshare.shares.history.stored import UnreadableHistory


async def read_past(api: Api, installed: Installation | None, warn: Callable[[str], None]) -> dict[Owner, float]:
    if not (installed and installed.half_life):
        return {}
    try:
        record = await history_config_maps(installed.namespace, installed.name)[0].read(api)
    except (ApiError, UnreadableHistory) as error:
        warn(f"past use is left out, so the operator's shares may differ: {error}")
        return {}
    return record.weighing(time.time(), installed.half_life)
