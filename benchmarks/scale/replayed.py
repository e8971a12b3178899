"""Benchmarks against the replay server. Each takes the rig and the options, and yields figures."""

import gc
import json
import math
import statistics
import time
from urllib.parse import urlencode

import msgspec

from benchmarks.figures import Figure
from benchmarks.live import in_turn
from benchmarks.scale.devices import EACH, FORMS
from benchmarks.scale.population import HUNGRY, scaled
from benchmarks.scale.rig import Rig, cpu_seconds, fetch
from benchmarks.scale.scheduler import VERBS, Scheduler
from fairshare.kube import sources
from fairshare.kube.api import PAGE_SIZE
from tests.localcluster.processes import wait_for

EVENT_RATE = 2000
_MOST_STALE_SECONDS = 60
_MOST_FILTER_RATIOS = ((1.3, 3), (1.1, 5))  # median and p99, with a tenth of the nodes and with all
_RELEASED_MIB, _RELEASED_CYCLE_SECONDS = 405, 0.3  # what 0.1.0 needs at full size; --against measures it instead
_MOST_LAG_SECONDS = 0.5  # what counts as not falling behind
_MOST_SLOWDOWN = 1.5  # what counts as not slowing the others
_MOST_FOR_CLAIMS = 1.5  # times what the same cluster takes by device plugin
_MOST_MEMORY_GROWTH = 1.1  # what counts as flat
_CYCLE_PATIENCE_SECONDS = 30
_SETTLING_SECONDS = 120
_UNLIKE_PODS, _INFLATING = 10_000, "team-0001"


def _seconds_to_list(rig, decoder_for):
    started = time.monotonic()
    gc.disable()
    try:
        for source in (source for source in sources.ALL if not source.optional):
            decode, query = decoder_for(source), {"limit": PAGE_SIZE}
            while token := decode(fetch(rig.ports["api"], f"{source.path}?{urlencode(query)}")).get("continue"):
                query["continue"] = token
    finally:
        gc.enable()
    return time.monotonic() - started


def _typed_decoder(source):
    page = msgspec.defstruct("Page", [("metadata", dict), ("items", list[source.object_type])])
    return lambda body: msgspec.json.decode(body, type=page).metadata


def start(rig, options):
    """Start to ready, beside fetching and decoding the same lists."""
    plain = _seconds_to_list(rig, lambda _: lambda body: json.loads(body)["metadata"])
    typed = _seconds_to_list(rig, _typed_decoder)
    ready = rig.seconds_to_ready
    yield Figure("start to ready", ready, "s", plain, "fetch, json.loads", 3, relative=True, grows=True)
    yield Figure("start to ready, beside the leanest reader", ready, "s", typed, "fetch, own decoder")
    yield Figure("peak memory until ready", rig.peak_memory(), "MiB", most=1024, grows=True)


def _listed(counts):
    return ", ".join(f"{count} {name}" for name, count in sorted(counts.items()))


def writes(rig, options):
    """API writes while nothing changes."""
    end, before = time.monotonic() + _SETTLING_SECONDS, None
    while (written := rig.writes()) != before and time.monotonic() < end:  # the first writes after a start
        before = written
        time.sleep(min(options.idle_seconds, 3))
    used = cpu_seconds(rig.pids)
    time.sleep(options.idle_seconds)
    idle = rig.writes() - written
    note = _listed(idle) or "Lease renewals are not counted"
    yield Figure(f"writes in {options.idle_seconds:g} idle seconds", idle.total(), "writes", most=0, note=note)
    yield Figure("CPU while idle", (cpu_seconds(rig.pids) - used) / options.idle_seconds, "cores")


def _seconds_to_new_shares(rig):
    """From a change of weight until the operator's own stamp on the plan that has it."""
    share, weight = (f'fairshare_{name}{{namespace="{HUNGRY}"' for name in ("share", "weight"))
    share, weight = share + ',resource="cpu"}', weight + "}"
    rig.wait_for_solver(_CYCLE_PATIENCE_SECONDS)
    before = rig.metrics()
    changed = time.time()
    rig.command("set_weight", namespace=HUNGRY, weight=0.01 if before[weight] >= 1 else 8)
    while (left := changed + _CYCLE_PATIENCE_SECONDS - time.time()) > 0:
        rig.wait_for_solver(left)
        now = rig.metrics()
        stamp = now["fairshare_last_plan_timestamp_seconds"]
        if stamp > changed and not 0.5 * before[share] <= now[share] <= 2 * before[share]:
            return stamp - changed
    return math.inf


def _median_cycle(rig):
    times = []
    while len(times) < 3 and math.inf not in times:
        times.append(_seconds_to_new_shares(rig))
    return math.inf if math.inf in times else statistics.median(times)


def cycle(rig, options):
    """From a change to new shares."""
    name = "change of weight to new shares, median of 3"
    yield Figure(name, _median_cycle(rig), "s", most=_RELEASED_CYCLE_SECONDS, grows=True, no_worse=True)


def _with_devices(size, form):
    with Rig(size, form=form) as rig:
        rig.warm_up()
        until_ready = cpu_seconds(rig.pids)
        seconds = _median_cycle(rig)
        shared = sum(
            value
            for series, value in rig.metrics().items()
            if series.startswith("fairshare_share{") and "gpu" in series
        )
        # Else one of the two might be quick for having left the GPUs out.
        if not math.isclose(shared, offered := EACH * rig.command("counts")["objects"]["nodes"], rel_tol=0.01):
            raise RuntimeError(f"by {form}, {shared:.0f} of {offered} GPUs are shared:\n{rig.log()[-3000:]}")
        return seconds, rig.peak_memory(), until_ready


def devices(size, options):
    """Cycle time and memory with 8 GPUs on every node, by claims and by a device plugin."""
    for run in range(options.runs):
        measured = {form: _with_devices(size, form) for form in in_turn(FORMS, run)}
        figures = (
            ("change of weight to new shares, median of 3", "s", _MOST_FOR_CLAIMS),
            ("peak memory", "MiB", _MOST_FOR_CLAIMS),
            ("CPU from start to the first quotas", "s", None),
        )
        for (name, unit, most), ours, theirs in zip(figures, measured["claims"], measured["plugin"], strict=True):
            yield Figure(f"by claims: {name}", ours, unit, theirs, "device plugin", most, relative=True)


def _latencies(rig, phase, play):
    before = rig.metrics()
    with Scheduler(rig) as scheduler:
        play(scheduler)
    rig.wait_until_ready()
    rise = rig.metrics() - before
    unjudged = rise['fairshare_filter_answers_total{result="unjudged"}']
    plans = rise['fairshare_solves_total{result="certified"}']
    note = f"{_listed(scheduler.outcomes)}; {unjudged:.0f} unjudged; {plans:.0f} plans"
    for verb in VERBS:
        for count, of_filter in zip(scheduler.candidate_counts, _MOST_FILTER_RATIOS, strict=True):
            median, p99 = of_filter if verb == "filter" else (2, 5)
            for name, percent, most in (("median", 50, median), ("p99", 99, p99)):
                ours, echo = (scheduler.percentile(who, verb, count, percent) for who in ("fairshare", "echo"))
                label = f"{verb}, {count} nodes, {phase}, {name}"
                yield Figure(label, ours, "ms", echo, "echo", most, relative=True, note=note)
                note = ""


def extender(rig, options):
    """filter and prioritize while nothing changes but that queued pods are bound."""

    def play(scheduler):
        scheduler.enqueue(2 * options.samples)
        rig.wait_for_solver(_CYCLE_PATIENCE_SECONDS)
        for _ in range(options.samples):
            scheduler.step(arrivals=False)

    return _latencies(rig, "idle", play)


def extender_solve(rig, options):
    """filter and prioritize while arrivals and changes of weight keep the solver at work."""

    def play(scheduler):
        for number in range(options.samples):
            if number % 5 == 0:
                rig.command("set_weight", namespace=HUNGRY, weight=1 + number % 7)
            scheduler.step()

    return _latencies(rig, "solving", play)


def extender_relist(rig, options):
    """filter and prioritize while the operator lists all pods again, after a 410."""

    def play(scheduler):
        steps, end = 0, time.monotonic() + 300
        while steps < options.samples:
            lists = rig.command("counts")["pod_lists"]
            rig.command("expire_pods")
            while rig.command("counts")["pod_lists"] == lists:
                if time.monotonic() > end:
                    raise TimeoutError("the operator did not finish listing pods")
                scheduler.step()
                steps += 1
            rig.wait_until_ready()

    return _latencies(rig, "relisting", play)


def _lag(rig, plurals=("pods",)):
    """A client resumes an ended watch once it has dealt with all that it was sent, and says from where."""
    rig.command("end_watches", plurals=plurals)
    return max(wait_for(lambda: rig.pids and rig.command("lags", plurals=plurals), "the watches to resume", 120, 0.05))


def events(rig, options):
    """The lag at 2,000 pod events a second, and the writes that they cause."""
    for with_controllers, suffix in ((False, ""), (True, ", ReplicaSets too")):
        written, used, started = rig.writes(), cpu_seconds(rig.pids[:1]), time.monotonic()
        rig.command("churn", rate=EVENT_RATE, seconds=options.seconds, with_controllers=with_controllers)
        lags = []
        while time.monotonic() < started + options.seconds:
            time.sleep(min(1, options.seconds / 4))
            lags.append(_lag(rig, ("pods", "replicasets") if with_controllers else ("pods",)))
        sent, took = rig.command("counts")["churned"], time.monotonic() - started
        note = f"{sent} events; main process {(cpu_seconds(rig.pids[:1]) - used) / took:.2f} cores"
        name = f"worst lag at {EVENT_RATE} events/s{suffix}"
        yield Figure(name, max(lags), "s", most=_MOST_LAG_SECONDS, note=note)
        caused = rig.writes() - written
        per_pod = caused.total() / (sent / 5)  # a replacement is five events
        yield Figure(f"writes per replaced pod{suffix}", per_pod, "writes", most=1, note=_listed(caused))


def kopf(rig, options):
    """For the record: what kopf's on.event makes of the same stream. Its cluster is small, to spare it the list."""
    with Rig(min(rig.size, 0.005)) as small:
        port, pods = small.ports["kopf"], small.command("counts")["objects"]["pods"]
        peer = small.launch("kopf", "-m", "benchmarks.scale.peers", "kopf", port, small.server)
        wait_for(lambda: int(fetch(port, "/handled") or 0) >= pods, lambda: f"kopf's list\n{small.log('kopf')}", 60)
        used, started = cpu_seconds([peer.pid]), time.monotonic()
        small.command("churn", rate=EVENT_RATE, seconds=options.seconds)
        time.sleep(options.seconds)
        handled, took = int(fetch(port, "/handled")) - pods, time.monotonic() - started
        note = f"{(cpu_seconds([peer.pid]) - used) / took:.2f} cores"
    yield Figure("pod events that kopf's on.event handles", handled / took, "/s", EVENT_RATE, "sent", note=note)


def memory(rig, options):
    """The peak of all the operator's processes, from its start through the benchmarks before this one."""
    note = f"{rig.memory():.0f} MiB now"
    yield Figure("peak memory", rig.peak_memory(), "MiB", most=_RELEASED_MIB, grows=True, no_worse=True, note=note)


def staleness(rig, options):
    """The longest that a FairShare object stays wrong by over 5%, while every namespace changes every 5 s."""
    rig.wait_for_one_in_each_namespace("fairshares")
    written, used, seconds = rig.writes(), cpu_seconds(rig.pids[:1]), options.stale_seconds
    rig.command("start_growing")
    time.sleep(seconds)
    ages = rig.command("stop_growing")
    rate, cores = (rig.writes() - written)["fairshares"] / seconds, (cpu_seconds(rig.pids[:1]) - used) / seconds
    note = f"in {seconds:g} s of changes; {len(ages)} namespaces, median {statistics.median(ages):.0f} s"
    # A shorter time could not show a miss.
    most = _MOST_STALE_SECONDS if seconds > _MOST_STALE_SECONDS else None
    yield Figure("age of the stalest FairShare object", max(ages), "s", most=most, note=note)
    yield Figure("FairShare writes meanwhile", rate, "/s", note=f"main process {cores:.2f} cores")
    rig.command("remove_added_pods")
    _lag(rig)


def soak(rig, options):
    """Memory over --minutes of churn at --rate."""
    seconds, samples = options.minutes * 60, []
    rig.command("churn", rate=options.rate, seconds=seconds, with_controllers=True)
    for _ in range(100):
        time.sleep(seconds / 100)
        samples.append(rig.memory())
    early, late = statistics.median(samples[20:40]), statistics.median(samples[80:])
    name = f"memory after {options.minutes:g} min at {options.rate:g} events/s"
    note = f"medians of fifths: {' '.join(f'{statistics.median(samples[n : n + 20]):.0f}' for n in range(0, 100, 20))}"
    yield Figure(name, late, "MiB", early, "second fifth", _MOST_MEMORY_GROWTH, relative=True, note=note)
    yield Figure("peak memory after churn", rig.peak_memory(), "MiB", most=1024)


def _service_to_others(rig, options):
    seconds = _median_cycle(rig)
    with Scheduler(rig) as scheduler:
        end = time.monotonic() + _CYCLE_PATIENCE_SECONDS
        for _ in range(options.samples // 2):
            scheduler.step()
            if time.monotonic() > end:
                break
    count = scheduler.candidate_counts[-1]
    return {
        ("change to new shares", "s"): seconds,
        ("filter, median", "ms"): scheduler.percentile("fairshare", "filter", count, 50),
    }


def _inflated(rig, options, differ_in):
    count = scaled(_UNLIKE_PODS, rig.size)
    before = _service_to_others(rig, options)
    rig.command("add_unlike_pods", namespace=_INFLATING, count=count, differ_in=differ_in)
    _lag(rig)
    after = _service_to_others(rig, options)
    for (name, unit), value in after.items():
        label = f"{count} {differ_in}: others' {name}"
        yield Figure(label, value, unit, before[name, unit], "without", _MOST_SLOWDOWN, relative=True)
    yield Figure(f"{count} {differ_in}: peak memory", rig.peak_memory(), "MiB", most=1024)
    rig.command("remove_added_pods")
    _lag(rig)


def shapes(rig, options):
    """What the others get while one namespace has 10,000 waiting pods, each of another size."""
    return _inflated(rig, options, "shapes")


def selectors(rig, options):
    """The same with 10,000 node selectors, which between them single out every node."""
    return _inflated(rig, options, "selectors")
