"""Advice from a live cluster, and what happens when it is taken."""

import json

from fairshare.cli.main import main
from tests.localcluster.objects import GPU

MODEL = "nvidia.com/gpu.product"


def test_the_advised_node_starts_the_pods_that_were_promised(world, cluster, capsys):
    def fairshare(*arguments):
        assert main([*arguments, "-o", "json", f"--kubeconfig={cluster.kubeconfig}"]) == 0
        return json.loads(capsys.readouterr().out)

    def gpu_node(name, model):
        return world.node(name, gpus=2, labels={MODEL: model})

    picky = world.namespace("picky")
    world.pods(picky, 5, gpus=1, select={MODEL: "H100"})
    idle, _ = world.add_nodes(gpu_node("idle", "A100"), gpu_node("busy", "H100"))
    world.expect_running({picky: 2}, hold=0)

    advice = fairshare("advise")
    assert [(each["pool"], each["gain"][GPU], each["binds"]) for each in advice["add"]] == [("H100", 2, [GPU])]
    assert [each["nodes"] for each in advice["remove"]] == [[idle]]
    assert [(each["namespace"], each["model"], each["gain"][GPU]) for each in advice["accept"]] == [(picky, "A100", 2)]
    (entry,) = fairshare("plan", "--add=H100=1", "--remove=A100=1", "-n", picky)["namespaces"]
    assert (entry["before"]["share"][GPU], entry["share"][GPU]) == (2, 4)

    world.api.delete("nodes", idle)
    world.add_nodes(gpu_node("bought", "H100"))
    world.expect_running({picky: 4})
