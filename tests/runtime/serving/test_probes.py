import json

import pytest
from aiohttp import web

from fairshare import names
from fairshare.runtime.serving.probes import FOR_ROUTING, HEARD, HEARD_BY_STANDBY, Probes
from tests.runtime.stand_ins import Request, pod_json, review_of, verdict_of
from tests.runtime.virtual_time import play


def call(path, request, *, leads=True):
    """None if the call got past the probes."""

    async def handler(_):
        return None

    (route,) = Probes("home", lambda: leads).around([web.post(path, handler)])
    return play(route.handler(request))


def probe(namespace="home", value=""):
    return pod_json(namespace, annotations={names.PROBE_ANNOTATION: value})


def test_the_webhook_refuses_only_the_dry_run_of_a_probe_and_lets_a_routing_probe_go_on():
    assert verdict_of(call("/route", review_of(probe(), dryRun=True))) == HEARD
    assert verdict_of(call("/route", review_of(probe(value=FOR_ROUTING), dryRun=True))) == {}
    assert call("/route", review_of(probe())) is None
    assert call("/route", review_of(pod_json(), dryRun=True)) is None


@pytest.mark.parametrize(("leads", "reason"), [(True, HEARD), (False, HEARD_BY_STANDBY)])
def test_the_extender_says_which_replica_a_probe_reached(leads, reason):
    response = call("/filter", Request({"Pod": probe(), "NodeNames": ["n"]}), leads=leads)
    assert json.loads(response.body) == {"NodeNames": [], "FailedAndUnresolvableNodes": {"n": reason}}


def test_a_tenants_pod_is_never_taken_for_a_probe():
    assert call("/filter", Request({"Pod": probe("a"), "NodeNames": ["n"]})) is None
