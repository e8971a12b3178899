"""The steps of a hand-back, which returns waiting pods to the default scheduler.

Every step can be repeated, so a run that was interrupted is finished by the next.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass, field
from datetime import datetime
from functools import partial

from fairshare.errors import FairshareError, InputError
from fairshare.install.hand_back import managed_objects
from fairshare.install.hand_back.lock import OperatorLock
from fairshare.install.hand_back.waiting_pods import WaitingPods, replacing_owner
from fairshare.install.timeouts import TIMEOUTS, attempts
from fairshare.kube.api import Api, ApiError
from fairshare.kube.lease import lease_path, read_lease
from fairshare.kube.release.history_store import history_config_maps
from fairshare.kube.release.installation import Installation, list_operators
from fairshare.kube.release.webhook_configuration import configuration_path
from fairshare.kube.retrying_client import Client, Json, with_retries
from fairshare.runtime.gatekeeping.lifting import lift_gates, lift_with_retries
from fairshare.runtime.leading.scheduler_lease import SchedulerLease
from fairshare.shares.history.record import Rates
from fairshare.shares.history.stored import UnreadableHistory, encode

_MOST_ROUNDS = 10
_PODS_AT_ONCE = 8
_POLICY_BINDINGS = "/apis/admissionregistration.k8s.io/v1/mutatingadmissionpolicybindings"


@dataclass
class HandBackOutcome:
    handed_back: int = 0
    gates_lifted: int = 0
    cleared: set[str] = field(default_factory=set)  # namespaces
    left: dict[str, str] = field(default_factory=dict)  # NAMESPACE/POD -> why


class HandBack:
    def __init__(self, api: Api, namespace: str, name: str) -> None:
        self._client = Client(api)
        self._namespace = namespace
        self._name = name
        self._pods = WaitingPods(self._client, name, namespace)
        self._lock = OperatorLock(self._client, namespace, name)
        self._operator_lease = lease_path(namespace, name)
        self._scheduler_lease = lease_path(namespace, f"{name}-scheduler")
        self._deployments = f"/apis/apps/v1/namespaces/{namespace}/deployments"
        self._outcome = HandBackOutcome()

    async def after_upgrade(self) -> HandBackOutcome:
        """Hands pods back after an upgrade that removed our scheduler and kept the operator."""
        await self._check_installation()
        if await self._client.get(f"{self._deployments}/{self._name}-scheduler"):
            raise FairshareError(f"the Deployment {self._name}-scheduler still exists; to remove it, pass --uninstall")
        async with self._without_gates():
            # The scheduler cannot release its own Lease, because the upgrade removed its role too.
            await self._client.delete(self._scheduler_lease)
            await self._wait_for_scheduler_to_stop()
            try:
                await self._hand_back_pods()
            finally:
                await self._lock.release()
        return self._outcome

    async def uninstall(self) -> HandBackOutcome:
        """Removes the operator, its scheduler and their objects, and hands pods back.

        The gatekeeper is left for Helm to delete, so that it still lifts gates if this is interrupted.
        """
        client, outcome = self._client, self._outcome
        installed = await self._check_installation()
        await client.delete(configuration_path(self._name))
        for policy in ("scheduler", "routing"):  # in this order: the second removes annotations that the first adds
            await client.delete(f"{_POLICY_BINDINGS}/{self._name}-{policy}")
        lease = await with_retries(partial(read_lease, client.api, self._operator_lease))
        async with self._without_gates():
            for deployment in (self._name, f"{self._name}-scheduler"):
                await client.delete(f"{self._deployments}/{deployment}")
            await self._lock.take()
            await self._close_record(lease.spec.renew_time, installed)
            outcome.cleared |= await managed_objects.remove_all(client)
            await self._wait_for_scheduler_to_stop()
            await self._hand_back_pods()
            # Again, in case one of the operator's last writes recreated something.
            outcome.cleared |= await managed_objects.remove_all(client)
            await managed_objects.wake_controllers(client, outcome.cleared)
            await client.delete(self._scheduler_lease)
            await self._lock.delete()
        return outcome

    @asynccontextmanager
    async def _without_gates(self) -> AsyncIterator[None]:
        """Lifts all gates before the block, in case this process is killed during it.

        They are lifted again afterwards, even if the block fails, for pods that were gated meanwhile.
        """
        with suppress(ApiError):  # the last pass reports what still fails
            self._outcome.gates_lifted += (await lift_gates(self._client.api)).lifted
        try:
            yield
        finally:
            result = await lift_with_retries(self._client.api)
            self._outcome.gates_lifted += result.lifted
            for pod, why in result.failed.items():
                self._outcome.left.setdefault(pod, f"it is still gated: {why}")

    async def _close_record(self, last_renewal: datetime | None, installed: Installation | None) -> None:
        """Ends the usage history's last period.

        The history survives an uninstall, but the Lease does not, and only the Lease shows until when the last recorded
        usage was valid.
        """
        current, _ = history_config_maps(self._namespace, self._name)
        try:
            record = await with_retries(partial(current.read, self._client.api))
        except (UnreadableHistory, ApiError):  # an unreadable history must not stop the hand-back of pods
            return
        if record.rates != Rates():
            valid_until = last_renewal.timestamp() if last_renewal else 0.0
            closed = record.closed(valid_until, time.time(), installed.half_life if installed else None)
            await self._client.patch(current.path, current.patch(encode(closed)))

    async def _check_installation(self) -> Installation | None:
        """Checks the namespace and name, and returns the installation that runs there, if any.

        With wrong ones, we would delete someone else's objects, or remove quotas while the operator still runs.
        """
        running = [pod.installation() for pod in await with_retries(partial(list_operators, self._client.api))]
        here = {each.name for each in running if each.namespace == self._namespace}
        if here and self._name not in here:
            raise InputError(
                f"the installation in {self._namespace} is not named {self._name}; pass --name {min(here)}"
            )
        # Anyone can put our labels on a pod. So operator pods in other namespaces are ignored while our Lease, which an
        # uninstall deletes last, exists here.
        if running and not here and not await self._client.get(self._operator_lease):
            elsewhere = min(each.namespace for each in running)
            raise InputError(f"fairshare does not run in namespace {self._namespace}; pass -n {elsewhere}")
        return next((each for each in running if each.namespace == self._namespace), None)

    async def _wait_for_scheduler_to_stop(self) -> None:
        """Waits until our scheduler no longer holds its Lease, since new pods are routed to it until then."""
        lease = SchedulerLease(self._client.api, self._scheduler_lease)
        async for _ in attempts(TIMEOUTS.scheduler_stopped, pause=0.25):
            await with_retries(lease.step)
            if not lease.alive:
                return
        raise FairshareError(f"{self._name}-scheduler still runs, so its pods were left to it")

    async def _hand_back_pods(self) -> None:
        await asyncio.sleep(TIMEOUTS.admission_finished)
        if saved := await self._pods.saved():
            await self._remove_quotas(saved)
            await self._each(self._pods.restore, saved)
        for _ in range(_MOST_ROUNDS):
            if not (pods := await self._waiting()):
                return
            await self._remove_quotas([pod for pod in pods if not replacing_owner(pod)])
            await self._each(self._pods.hand_back, pods)
            await asyncio.sleep(TIMEOUTS.pods_replaced)
        for pod in await self._waiting():
            self._outcome.left[_name_of(pod)] = "something keeps making pods that name the scheduler"

    async def _waiting(self) -> list[Json]:
        return [pod for pod in await self._pods.waiting() if _name_of(pod) not in self._outcome.left]

    async def _remove_quotas(self, to_recreate: list[Json]) -> None:
        """Deletes our quota where pods must be recreated, since in quota mode it has no room for waiting pods.

        The operator restores the quota once it has its Lease back.
        """
        if to_recreate:
            await self._lock.take()
            await managed_objects.remove_quotas(self._client, {pod["metadata"]["namespace"] for pod in to_recreate})

    async def _each(self, handle: Callable[[Json], Awaitable[bool]], pods: list[Json]) -> None:
        queue = iter(sorted(pods, key=lambda pod: pod["metadata"]["creationTimestamp"]))

        async def work() -> None:
            for pod in queue:
                try:
                    done = await handle(pod)
                    self._outcome.handed_back += done
                except FairshareError as error:
                    self._outcome.left[_name_of(pod)] = str(error)

        await asyncio.gather(*(work() for _ in range(_PODS_AT_ONCE)))


def _name_of(pod: Json) -> str:
    return f"{pod['metadata']['namespace']}/{pod['metadata']['name']}"
