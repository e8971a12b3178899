"""Wires the operator's parts together and runs them until it is told to stop."""

import asyncio
import signal
import sys
from contextlib import AsyncExitStack
from functools import partial

from aiohttp import web

from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.kube.api import Api
from fairshare.kube.lease import lease_path
from fairshare.kube.login.credentials import Credentials
from fairshare.kube.release.skew import SkewWatch
from fairshare.kube.release.webhook_configuration import read_ca_bundle, read_secret_path
from fairshare.runtime import metrics, timers
from fairshare.runtime.cycles import Cycles
from fairshare.runtime.enforcer import Enforcer
from fairshare.runtime.leading.leadership import Leadership
from fairshare.runtime.leading.scheduler_lease import SchedulerLease
from fairshare.runtime.listening import serve
from fairshare.runtime.pacing import Loop, repeat
from fairshare.runtime.planner import Planner
from fairshare.runtime.reporting import Reporting
from fairshare.runtime.serving.admission import Router
from fairshare.runtime.serving.extender import Extender
from fairshare.runtime.serving.forwarding import Forwarder
from fairshare.runtime.serving.probes import Probes
from fairshare.runtime.serving.secret_path import SecretPath
from fairshare.runtime.serving.tls.key_pair import self_signed
from fairshare.runtime.serving.tls.reloading import Certificates
from fairshare.runtime.settings import Settings
from fairshare.runtime.watching.kopf_watches import KopfWatches
from fairshare.runtime.watching.lean_watch import LeanWatch
from fairshare.runtime.watching.view import View
from fairshare.runtime.worker import Worker
from fairshare.runtime.writing.usage_recorder import UsageRecorder
from fairshare.runtime.writing.writer import Writer
from fairshare.scheduling.history import History
from fairshare.scheduling.scheduler import Scheduler


class Operator:
    def __init__(self, settings: Settings, api: Api) -> None:
        self._settings = settings
        self._api = api
        excluded = (settings.namespace, *settings.excluded_namespaces)
        self._state = ClusterState(
            excluded=excluded, scheduler=settings.scheduler_name, quota_mode=settings.enforcement == "quota"
        )
        history = History()
        self._view = View(self._state, history.settle)
        self._worker = Worker(settings.alpha)
        self._planner = Planner(settings, self._view, history, self._worker)
        self._leadership = Leadership(settings, api, self._is_able)
        metrics.LEADER.set_function(lambda: self._leadership.leading)
        self._writer = Writer(api, self._may_write)
        self._recorder = UsageRecorder(settings, api, self._state, self._writer, self._leadership, self._planner.plan)
        self._scheduler_lease = SchedulerLease(
            api, lease_path(settings.namespace, f"{settings.name}-scheduler"), timers.LEASES.scheduler_hand_over
        )
        self._certificates: Certificates | None = None
        if settings.tls_dir:
            bundle = partial(read_ca_bundle, api, settings.name) if settings.enforcement == "full" else None
            self._certificates = Certificates(settings.tls_dir, bundle)
        self._secret_path = SecretPath(partial(read_secret_path, api, settings.name))
        self._cycles = Cycles(self._planner, self._leadership, self._view.urgent, self._may_judge, self._may_act)
        self._enforcer = Enforcer(settings, api, self._view, self._writer, self._planner, self._cycles)
        self._reporting = Reporting(
            settings,
            api,
            self._view,
            self._planner,
            self._cycles,
            self._writer,
            self._enforcer.evictions,
            lambda: self._leadership.leading,
        )

    async def run(self, stop: asyncio.Event) -> None:
        async with AsyncExitStack() as stack:
            await self._serve(stack)
            await self._worker.start()
            stack.push_async_callback(self._worker.stop)
            async with asyncio.TaskGroup() as group:
                tasks = [group.create_task(loop) for loop in self._loops()]
                await stop.wait()
                for task in tasks:
                    task.cancel()
            await self._leadership.release()

    async def _serve(self, stack: AsyncExitStack) -> None:
        settings, address = self._settings, self._settings.listen_address
        routes = [web.get("/healthz", _health), web.get("/readyz", self._readiness), *self._reporting.routes()]
        certificates = self._certificates
        tls = certificates.metrics if certificates else self_signed(settings.name)
        await stack.enter_async_context(serve(routes, address, settings.metrics_port, tls))
        if certificates and settings.enforcement == "full":
            forwarder = Forwarder(self._leadership, certificates, f"{settings.name}.{settings.namespace}.svc")
            await stack.enter_async_context(forwarder)
            probes = Probes(settings.namespace, lambda: self._leadership.leading)
            view, quotas, lease = self._view, self._enforcer.quotas, self._scheduler_lease
            router = Router(settings, view, lease, quotas, self._current, self._may_gate, forwarder.relay)
            routes = list(map(self._secret_path.around, probes.around(router.routes())))
            await stack.enter_async_context(serve(routes, address, settings.webhook_port, certificates.webhook))
            routes = [*forwarder.around(probes.around(Extender(self._cycles, view).routes())), *router.routes()]
            await stack.enter_async_context(serve(routes, address, settings.extender_port, certificates.extender))

    def _loops(self) -> list[Loop]:
        pauses, view, planner, leadership = timers.PAUSES, self._view, self._planner, self._leadership
        lean = (source for source in sources.ALL if source not in sources.BY_KOPF)
        loops = [
            KopfWatches(self._api, self._view).run(),
            *(repeat(source.name, LeanWatch(self._api, self._view, source).step, pauses.watches) for source in lean),
            repeat("history", self._recorder.step, pauses.history),
            repeat("planner", self._replan, pauses.planner, view.changed),
            repeat("cycles", self._cycles.step, pauses.cycles, view.urgent, planner.adopted, leadership.elected),
            # A replica becomes able to lead with its first plan.
            repeat("leadership", leadership.step, pauses.leadership, leadership.read_wanted, planner.adopted),
            *self._enforcer.loops(),
            *self._reporting.loops(),
        ]
        if self._settings.routes_pods:
            loops.append(repeat("scheduler", self._scheduler_lease.step, pauses.reread))
            skew = SkewWatch(self._api, self._settings.namespace)
            metrics.SCHEDULER_BEHIND.set_function(lambda: skew.behind)
            loops.append(repeat("version", skew.step, pauses.versions))
        if self._certificates:
            loops.append(repeat("certificates", self._certificates.step, pauses.reread))
        if self._settings.enforcement == "full":
            loops.append(repeat("webhook", self._secret_path.step, pauses.reread))
        return loops

    async def _replan(self) -> float | None:
        await self._recorder.first_read.wait()
        return await self._planner.step()

    def _current(self) -> Scheduler | None:
        return self._planner.scheduler if self._view.current else None

    def _is_able(self) -> bool:
        return self._view.recent and self._planner.scheduler is not None

    def _may_write(self) -> bool:
        return self._leadership.leading and self._view.current

    def _may_judge(self) -> bool:
        """Whether this replica may allow or refuse pods for kube-scheduler.

        It may even while a kind is being relisted, or as a standby whose leader does not answer. Otherwise every pod
        would pass, and a wrong refusal can be corrected later, while a wrong binding cannot.
        """
        in_charge = self._leadership.leading or self._leadership.standing_by
        return self._settings.enforcement == "full" and in_charge and self._view.recent

    def _may_act(self) -> bool:
        """Whether to act on decisions. Not while kube-scheduler is down, when unused room is not the pod's fault."""
        return self._may_write() and (self._scheduler_lease.steady or not self._settings.routes_pods)

    def _may_gate(self) -> bool:
        is_scheduling = self._scheduler_lease.alive or not self._settings.routes_pods
        return self._settings.queue and self._may_judge() and is_scheduling

    async def _readiness(self, _: web.Request) -> web.Response:
        if self._is_able():
            return web.Response(text="ready\n")
        return web.Response(status=503, text="no shares yet\n" if self._view.recent else "no complete view\n")


async def _health(_: web.Request) -> web.Response:
    return web.Response(text="ok\n")


async def operate(settings: Settings, credentials: Credentials) -> None:
    sys.setswitchinterval(0.0005)  # kopf's thread must not keep the extender waiting for the default 5 ms
    stop = asyncio.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        asyncio.get_running_loop().add_signal_handler(number, stop.set)
    async with Api(credentials) as api:
        await Operator(settings, api).run(stop)
