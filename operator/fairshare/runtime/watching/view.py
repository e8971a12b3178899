"""Feeds lists and watch events into the state, and knows whether the result can be trusted."""

import asyncio
import logging
import math
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from itertools import islice

from msgspec.structs import replace

from fairshare.cluster.dra.resolver import DraResolver, Watched
from fairshare.cluster.gangs.index import SIZE_PATIENCE_SECONDS
from fairshare.cluster.gangs.owner_counts import owner_of
from fairshare.cluster.objects.core_v1 import PodObject
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.parsing.finished import FinishedPod
from fairshare.cluster.records import GangDeclaration, Pod
from fairshare.cluster.state import ClusterState
from fairshare.kube import sources
from fairshare.kube.api import PAGE_SIZE, Api, ApiError
from fairshare.kube.decoding import Seen, see
from fairshare.kube.sources import Source, cause_of
from fairshare.runtime import timers
from fairshare.runtime.pacing import Pacer, Trigger, wait
from fairshare.runtime.watching.urgency import is_urgent

_RELIST_PAGE_SIZE = 64
# Follow-up steps that one event may run at once, before the rest moves to a background task. That is enough to recount
# one node's pods, but not for a new DeviceClass.
_STEPS_AT_ONCE = 64
_OWNING = {(source.group, source.kind): source for source in (*sources.CONTROLLERS, *sources.OWNERS)}

log = logging.getLogger(__name__)


def params_of(source: Source) -> Mapping[str, str]:
    """The parameters for listing and watching a kind. Finished pods are included, as they show a gang's progress."""
    return {} if source is sources.PODS else source.params


@dataclass
class _Feed:
    keys: set[str] = field(default_factory=set)  # of its records in the state
    unreadable: dict[str, str] = field(default_factory=dict)  # the objects' names, by key
    # the uids of all its objects, for kinds of controller whose pods can form gangs
    owners: set[str] = field(default_factory=set)
    listed: bool = False  # at least once
    heard: float = field(default_factory=time.monotonic)
    watched_during_list: set[str] | None = None


class View:
    def __init__(self, state: ClusterState, settle: Callable[[str], None]) -> None:
        """`settle` is told the uid of each pod that is bound or gone."""
        self.state = state
        self._settle = settle
        self._feeds = {source: _Feed() for source in sources.ALL}
        self._claims = DraResolver(state)
        self._catching_up: asyncio.Task[None] | None = None
        self.nodes_changed = 0.0
        self.reconfigured = 0  # counts the events that may have changed a node, namespace or team
        self.changed = Trigger()
        self.non_pod_changed = Trigger()  # fires far less often, for those who wait for an owner, a claim or a quota
        self.urgent = Trigger()  # fires on a change that may let a waiting pod start
        # Every kind has been heard from since this time. It is recomputed only when it gets too old.
        self._heard = -math.inf
        self._gaps = set(sources.ALL)  # kinds whose watch may have missed events, until they are relisted

    @property
    def recent(self) -> bool:
        """Whether every kind has been listed, and heard from within `timers.WATCHES.stale`.

        This stays true during a relist, which updates records in place and does not clear them first.
        """
        oldest = time.monotonic() - timers.WATCHES.stale
        if self._heard <= oldest and all(feed.listed for feed in self._feeds.values()):
            self._heard = min(feed.heard for feed in self._feeds.values())
        return self._heard > oldest

    @property
    def current(self) -> bool:
        """Whether the view is `recent`, no watch is known to have missed events, and claims are up to date."""
        return self.recent and not self._gaps and not self._claims.behind

    async def pod_of(self, obj: PodObject) -> Pod | None:
        """Turns a pod from the webhook or the extender into the record that the state would hold.

        It waits briefly if our watches have not yet shown the pod's ResourceClaim or owner.
        """
        if not isinstance(pod := sources.PODS.read(obj), Pod):
            return None
        patience = time.monotonic() + timers.WATCHES.lag
        # A pod in admission has no resourceVersion, and its claim need not exist yet, so it does not wait. For a pod
        # from kube-scheduler the claim exists, and our watch will show it soon.
        while obj.metadata.resource_version and self._claims.lacks(pod) and time.monotonic() < patience:
            await wait(patience - time.monotonic(), self.non_pod_changed)
        while (unseen := self._lacks_owner(obj, pod)) and time.monotonic() < patience:
            await wait(patience - time.monotonic(), self.non_pod_changed)
        # While its owner is unseen, the pod may be a gang member, so it is held as part of a gang of unknown size.
        pod = self.state.completed(pod.in_gang(GangDeclaration(owner_of(pod))) if unseen else pod)
        return self._claims.asked(pod, with_gang=self.state.gangs.holds(pod))

    def _lacks_owner(self, obj: PodObject, pod: Pod) -> bool:
        """Whether to wait for the pod's owner. Only new pods wait, since an older pod's owner may have been deleted."""
        is_new = not obj.metadata.resource_version or time.time() < pod.created + SIZE_PATIENCE_SECONDS
        if pod.node or not is_new or pod.namespace not in self.state.weights:
            return False
        # The pod names its gang already. Its owner matters only if this pod creates the other members, since the owner
        # describes them.
        if (declared := pod.gang) and not declared.group:
            return bool(
                declared.first
                and pod.owner_role
                and not self.state.gang_specs.knows((pod.namespace, pod.owner_role.owner))
            )
        references = (each for each in obj.metadata.owner_references or () if each.controller)
        uids = {(str(each.api_version).partition("/")[0], each.kind): str(each.uid) for each in references}
        if job_set := (obj.metadata.labels or {}).get("jobset.sigs.k8s.io/jobset-uid"):
            uids["jobset.x-k8s.io", "JobSet"] = str(job_set)
        return any(kind in _OWNING and uid not in self._feeds[_OWNING[kind]].owners for kind, uid in uids.items())

    def pass_time(self, now: float) -> None:
        """Applies each `from` and `until` that has come, as if its Team had been edited."""
        for team in [team for team in self.state.membership.changing.values() if team.next_change <= now]:
            self.apply(sources.TEAMS, team.name, team.at(now))

    def staleness(self) -> dict[str, float]:
        now = time.monotonic()
        return {source.name: now - feed.heard for source, feed in self._feeds.items()}

    def unreadable(self) -> dict[str, list[str]]:
        """By kind, the names of the objects that cannot be read in full, in the order that they were found."""
        return {source.name: list(feed.unreadable.values()) for source, feed in self._feeds.items()}

    def is_whole(self, source: Source) -> bool:
        return source not in self._gaps

    def heard_from(self, source: Source) -> None:
        if self.is_whole(source):
            self._feeds[source].heard = time.monotonic()

    def lost_track_of(self, source: Source) -> None:
        self._gaps.add(source)

    def not_served(self, source: Source) -> None:
        feed = self._feeds[source]
        for key in feed.keys | feed.owners | feed.unreadable.keys():
            self._forget(source, key)
        self._has_listed(source)

    def _has_listed(self, source: Source) -> None:
        self._feeds[source].listed = True
        if source in self._gaps:
            self._gaps.remove(source)
            self.changed.fire()
        self.heard_from(source)

    def observe(self, source: Source, seen: Seen, *, deleted: bool = False) -> None:
        """Applies a watch event."""
        watched = self._feeds[source].watched_during_list
        if watched is not None:
            watched.add(seen.key)
        if deleted:
            self._forget(source, seen.key)
        else:
            self._take(source, seen)

    async def relist(self, api: Api, source: Source) -> str:
        """List until it works, dropping what is gone. Returns the version to watch from."""
        feed = self._feeds[source]
        self.lost_track_of(source)
        if source is sources.PODS:
            self.state.gangs.begin_list()
        delay = timers.WATCHES.list_retry
        while True:
            feed.watched_during_list = set()
            try:
                version = await self._list(api, source, feed, feed.watched_during_list)
            except ApiError as error:
                if source.is_absent(error.status):
                    raise
                log.warning("Could not list %s: %s", source.plural, error)
                await asyncio.sleep(error.retry_after or delay)
                delay = min(delay * 2, timers.WATCHES.longest_list_retry)
            else:
                self._has_listed(source)
                if source is sources.PODS:
                    self.state.gangs.end_list()
                return version
            finally:
                feed.watched_during_list = None

    async def _list(self, api: Api, source: Source, feed: _Feed, watched: set[str]) -> str:
        pacer = Pacer()
        unseen = feed.keys | feed.owners | feed.unreadable.keys()
        version = ""
        # Relists use small pages: decoding a page blocks the event loop, and by then the extender is serving.
        params: dict[str, str | int] = {**params_of(source), "limit": _RELIST_PAGE_SIZE if unseen else PAGE_SIZE}
        async for page in api.raw_pages(source.path, params=params):
            version = page.resource_version
            for text in page.items:
                seen = see(source, text)
                unseen.discard(seen.key)
                if seen.key not in watched:  # otherwise the watch's copy is newer, or soon will be
                    self._take(source, seen)
                await pacer.checkpoint()
        for key in unseen:
            if key not in watched:
                self._forget(source, key)
            await pacer.checkpoint()
        return version

    def _take(self, source: Source, seen: Seen) -> None:
        """Stores an object's record. If the object has become unreadable, its old record is dropped as stale."""
        unreadable, fault = self._feeds[source].unreadable, seen.fault
        if source.record_type is Controller:
            self._feeds[source].owners.add(seen.key)
            # Pods stay gang members when their owner is deleted, but not when it loses its gang annotation. So clear
            # the owner's gangs before its record is removed.
            if not seen.record and (old := self.state.controllers.get(seen.key)) and old.gangs:
                self.state.put(replace(old, gangs=None))
        try:
            self.apply(source, seen.key, seen.record)
        except Exception as error:  # or the list or watch would stop at this object every time
            fault = cause_of(error)
            with suppress(Exception):
                self.apply(source, seen.key, None)
        if not fault:
            unreadable.pop(seen.key, None)
        elif seen.key not in unreadable:
            unreadable[seen.key] = seen.metadata.path
            log.warning("Cannot read %r of the %s: %s", seen.metadata.path, source.name, fault)

    def _forget(self, source: Source, key: str) -> None:
        self._feeds[source].unreadable.pop(key, None)
        self._feeds[source].owners.discard(key)
        self.apply(source, key, None)

    def apply(self, source: Source, key: str, record: Watched | None) -> None:
        """Puts a record in the state and fires the triggers.

        None means that the object is gone or no longer matters.
        """
        keys, claims = self._feeds[source].keys, self._claims
        if source is sources.PODS and (not isinstance(record, Pod) or record.node):
            self._settle(key)
        node_changes, was_known, before = claims.node_changes, key in keys, self.state.pods.get(key)
        if record:
            keys.add(key)
            claims.put(record)
            if isinstance(record, FinishedPod):
                claims.remove(Pod, key)
        else:
            keys.discard(key)
            claims.remove(source.record_type, key)
            if source is sources.PODS:
                claims.remove(FinishedPod, key)
        if claims.behind and (self._catching_up is None or self._catching_up.done()):
            for _ in islice(claims.catching_up(), _STEPS_AT_ONCE):
                pass
            if claims.behind:
                self._catching_up = asyncio.create_task(self._catch_up())
        if claims.node_changes != node_changes:
            self.nodes_changed = time.monotonic()
        self.reconfigured += claims.node_changes != node_changes or source in (sources.NAMESPACES, sources.TEAMS)
        self.changed.fire()
        if source is sources.PODS:
            is_routine = not is_urgent(before, self.state.pods.get(key), self.state)
        else:
            self.non_pod_changed.fire()
            # Quotas and controllers change with each of their pods, so only a new one is urgent.
            is_routine = source in (sources.QUOTAS, *sources.CONTROLLERS) and (was_known or not record)
        if not is_routine:
            self.urgent.fire()

    async def _catch_up(self) -> None:
        await Pacer().drain(self._claims.catching_up())
        self.changed.fire()
        self.urgent.fire()
