"""What the first release left in a cluster still opens.

Its TLS Secrets go through test_upgrade.py, and test_uninstall.py restores a pod that is saved in its format.
"""

import json

from fairshare.cli.main import main
from tests.localcluster import credentials, released
from tests.localcluster.cluster import NAMESPACE
from tests.localcluster.processes import free_port, wait_for
from tests.localcluster.world import expect

KEPT = ("fairshares", "resourcequotas")


def viewer(cluster, namespace, path):
    """The kubeconfig of a tenant, whose `status` can only come from the FairShare."""
    account = f"--serviceaccount={namespace}:default"
    cluster.kubectl("create", "rolebinding", "view", "--clusterrole=view", account, "-n", namespace)
    token = cluster.kubectl("create", "token", "default", "-n", namespace).strip()
    return credentials.write_kubeconfig(
        path, cluster.api.server, (cluster.folder / "pki/server.crt").read_bytes(), token
    )


def test_the_first_releases_objects_are_read_and_taken_over(local, world, tmp_path, capsys):
    api, first = world.api, local.process("first-release")
    program = released.write_program(released.unpack(tmp_path / "first", released.FIRST))
    (node,) = world.add_nodes(world.node("only", cpu=4))
    (replica,) = local.replicas()
    replica.stop()
    a = world.namespace("a", weight=3, routed=False)
    world.pods(a, 2, nodeName=node)
    tenant = viewer(local, a, tmp_path / "tenant")

    def status():
        return (api.get("fairshares", "fairshare", a) or {}).get("status", {})

    flags = ["--enforcement=quota", f"--metrics-port={free_port()}", f"--kubeconfig={local.kubeconfig}"]
    first.start([program, "run", "-n", NAMESPACE, *flags])
    try:
        wait_for(
            lambda: status().get("running", {}).get("cpu") == "2" and world.quota(a) and api.list("limitranges", a),
            lambda: f"the first release to write\n{first.log()}",
        )
    finally:
        first.stop()
    stored = [api.get(kind, "fairshare", a)["metadata"]["uid"] for kind in KEPT]

    assert main(["status", "-n", a, "-o", "json", f"--kubeconfig={tenant}"]) == 0
    (standing,) = json.loads(capsys.readouterr().out)["namespaces"]
    assert (standing["weight"], standing["state"], standing["running"]["cpu"]) == (3, "Satisfied", 2)

    api.delete("pods", namespace=a, gracePeriodSeconds=0)
    replica.start()
    expect(lambda: (status()["state"], api.list("limitranges", a)), ("Idle", []), timeout=40, hold=0)
    assert [api.get(kind, "fairshare", a)["metadata"]["uid"] for kind in KEPT] == stored
