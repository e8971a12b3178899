import pytest

from fairshare.cli.inputs.live import read_live
from fairshare.cluster.parsing.controllers import Controller
from fairshare.cluster.records import Node, Quota
from fairshare.kube.api import ApiError, Credentials
from tests.dumps import operator

OUR_QUOTA = {"metadata": {"name": "fairshare", "labels": {"app.kubernetes.io/managed-by": "fairshare"}}}
JOB = {"metadata": {"name": "j"}, "spec": {"template": {"spec": {}}}}


@pytest.fixture
def read(api):
    def read(**given):
        api.answers.update(given)
        return read_live(Credentials.load(api.kubeconfig))

    return read


def test_an_expired_or_throttled_list_starts_again(read):
    assert read(nodes=[410, 429, [{"metadata": {"name": "n"}}]]).records == [Node("n", {})]
    with pytest.raises(ApiError, match="429"):
        read(nodes=[429] * 3)


def test_an_unreadable_object_is_named_and_the_rest_is_read(read):
    reading = read(nodes=[[{"metadata": {"name": "odd"}, "spec": 1}, {"metadata": {"name": "n"}}]])
    assert reading.records == [Node("n", {})]
    assert [warning.partition(":")[0] for warning in reading.warnings] == ["Node odd cannot be read, so it is left out"]


def test_there_is_no_plan_without_pods(read):
    with pytest.raises(ApiError, match="/api/v1/pods is not allowed"):
        read(pods=[403])


def test_controllers_that_cannot_be_listed_are_named(read):
    reading = read(resourcequotas=[[OUR_QUOTA]], replicasets=[403], jobs=[[JOB]])
    assert [type(record) for record in reading.records] == [Quota, Controller]
    assert ["may not list replicasets" in warning for warning in reading.warnings] == [True]


@pytest.mark.parametrize("status", [403, 404])
def test_volumes_that_cannot_be_listed_are_no_cause_for_a_warning(read, status):
    kinds = ("persistentvolumes", "persistentvolumeclaims", "csinodes", "csidrivers", "storageclasses")
    reading = read(nodes=[[{"metadata": {"name": "n"}}]], **{kind: [status] for kind in kinds})
    assert (reading.records, reading.warnings) == ([Node("n", {})], [])


def test_reservations_come_from_the_lease_if_it_may_be_read(read):
    lease = {"metadata": {"annotations": {"fairshare.sched/drains": "stored"}}}
    assert read(pods=[[], [operator()]], fairshare=[lease]).reservations == "stored"
    assert read(pods=[[], [operator()]], fairshare=[403]).reservations == ""
