"""A bill, and who may read it."""

import base64
import csv
import json
import time

import numpy as np
import pytest

from fairshare.cli.main import main
from fairshare.cluster.named_bounds import Owner
from fairshare.kube.release.history_store import KEY, month_config_map
from fairshare.shares.history.calendar import month_name, month_of, month_span
from fairshare.shares.history.months import filed
from fairshare.shares.history.record import Period, UsageRecord
from fairshare.shares.history.stored import decode, encode_month
from fairshare.shares.history.table import MEASURES, USED, Member, Table
from tests.e2e.test_visibility import login
from tests.localcluster import objects
from tests.localcluster.cluster import NAMESPACE, RELEASE
from tests.localcluster.processes import wait_for
from tests.localcluster.world import expect

MODEL = "nvidia.com/gpu.product"


@pytest.fixture
def last_month(world):
    """A ran 4 H100s for all of last month, and B 4 L4s."""
    a, b, month = world.namespace("a"), world.namespace("b"), month_of(time.time()) - 1
    (start, end), values = month_span(month), np.zeros((2, 2, len(MEASURES)))
    values[:, :, USED] = np.eye(2) * 4 * (hours := (end - start) / 3600)
    owners, columns = [Member("Namespace", name) for name in (a, b)], [(objects.GPU, "H100"), (objects.GPU, "L4")]
    days = filed([], [Period(start, end, Table(owners, columns, values))], month)
    data = base64.b64encode(encode_month(UsageRecord(periods=tuple(days)))).decode()
    name = month_config_map(NAMESPACE, RELEASE, month).name
    world.api.patch("configmaps", name, {"binaryData": {KEY: data}}, NAMESPACE)
    yield a, b, f"--month={month_name(month)}", hours
    world.api.patch("configmaps", name, {"binaryData": None}, NAMESPACE)


def test_use_is_priced_and_each_reader_sees_only_what_is_its_own(
    reinstall, world, cluster, last_month, tmp_path, capsys
):
    """Scenario 111."""
    a, b, month, hours = last_month
    world.add_nodes(*(world.node(model.lower(), gpus=4, labels={MODEL: model}) for model in ("H100", "L4")))
    for namespace, model in ((a, "H100"), (b, "L4")):
        world.pods(namespace, 4, gpus=1, select={MODEL: model})
    world.expect_running({a: 4, b: 4}, hold=0)
    tenant, finance = login(cluster, tmp_path, a, "viewer"), login(cluster, tmp_path, a, "finance")
    for name, role, where in (("viewer", "--clusterrole=view", a), ("finance", f"--role={RELEASE}-usage", NAMESPACE)):
        cluster.kubectl("create", "rolebinding", name, role, f"--serviceaccount={a}:{name}", "-n", where)

    def usage(kubeconfig, *flags):
        status = main(["usage", f"--kubeconfig={kubeconfig}", *flags])
        return status, capsys.readouterr()

    def gpu_rows(kubeconfig, *flags):
        _, printed = usage(kubeconfig, *flags, "-o", "csv")
        return [row for row in csv.DictReader(printed.out.splitlines()) if row["model"] and float(row["used"])]

    def costs(kubeconfig, *flags):
        return {row["namespace"]: float(row["cost"] or 0) for row in gpu_rows(kubeconfig, month, *flags)}

    def weighed():
        stored = world.api.get("configmaps", f"{RELEASE}-history", NAMESPACE).get("binaryData", {})
        parts = decode(base64.b64decode(stored.get(KEY, ""))).rates.parts
        return [parts.get(Owner("Namespace", name)) for name in (a, b)]

    try:
        reinstall("--set=prices.H100=3,prices.L4=1")
        expect(weighed, [0.75, 0.25], hold=0)
        bill = {a: 12 * hours, b: 4 * hours}
        assert costs(cluster.kubeconfig) == costs(finance, f"--installed-in={NAMESPACE}", f"--name={RELEASE}") == bill
        for by in ("namespace", "team", "user"):
            report = json.loads(usage(cluster.kubeconfig, month, f"--by={by}", "-o", "json")[1].out)
            assert sum(row["cost"] or 0 for row in report["usage"]) == report["total"]["cost"] == 16 * hours

        expect(lambda: costs(tenant, "-n", a), {a: bill[a]}, hold=0)
        (today,) = wait_for(lambda: gpu_rows(tenant, "-n", a, "--since=10s"), "the copy of this month")
        assert (today["namespace"], float(today["cost"])) == (a, pytest.approx(3 * float(today["used"])))
        for flags in (["-n", b], [f"--installed-in={NAMESPACE}"]):
            status, printed = usage(tenant, month, *flags)
            assert (status, printed.out) == (1, "")
        with pytest.raises(RuntimeError, match="Forbidden"):
            cluster.kubectl("delete", "usagerecords", "--all", "-n", a, f"--kubeconfig={tenant}")
    finally:
        cluster.kubectl("delete", "rolebinding", "finance", "-n", NAMESPACE)
