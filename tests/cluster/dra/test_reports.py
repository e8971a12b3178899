import pytest

from fairshare.reports.explaining.tenant_explanation import explain_to_tenant
from tests.cluster.dra import objects as dra
from tests.cluster.dra.test_shares import H100_OR_TWO, NO_DEVICES, TWO_MODELS, holding, wanting
from tests.dumps import namespace, pods, runner


def test_a_tenant_is_not_told_that_free_devices_would_not_help():
    (pod,) = pods("a", 1, said=NO_DEVICES, **dra.by_template())
    assert explain_to_tenant(dra.read(pod), None, "").reason != "Blocked"


@pytest.mark.parametrize("asked", [dra.option("H100"), H100_OR_TWO, dra.option(count="All")])
def test_explain_does_not_take_a_device_that_the_claim_cannot_use_for_room(tmp_path, capsys, asked):
    held = [
        each
        for model in ("a100", "h100")
        for each in holding("b", model, dra.option(count=3), on=model[0], got=[f"{model}-{n}" for n in range(3)])
    ]
    items = [*TWO_MODELS, dra.taint_rule("broken", device="h100-3"), namespace("b"), *held, *wanting("a", 1, asked)]
    said = runner(tmp_path, capsys, "explain")(items, "wait-0").out
    assert "waits: no node that it can use has enough free" in " ".join(said.split())
