import asyncio

import pytest

from fairshare.errors import FairshareError, InputError
from fairshare.install.crds import apply_definition, read_definitions
from fairshare.kube.retrying_client import Client
from tests.localcluster.cluster import CHART


def test_a_crd_counts_as_applied_only_once_it_is_established(api):
    definition = read_definitions(CHART / "crds")[0]
    with pytest.raises(FairshareError, match="is not served"):
        asyncio.run(apply_definition(Client(api), definition))
    (path,) = api.objects
    api.on_pause = lambda: api.objects[path].update(status={"conditions": [{"type": "Established", "status": "True"}]})
    asyncio.run(apply_definition(Client(api), definition))
    assert api.objects[path]["spec"] == definition["spec"]


@pytest.mark.parametrize(
    ("text", "cause"), [(None, "no .yaml file"), ("a: [", "not one YAML document"), ("kind: Pod", "is not a Custom")]
)
def test_a_wrong_folder_is_refused(tmp_path, text, cause):
    if text:
        (tmp_path / "one.yaml").write_text(text)
    with pytest.raises(InputError, match=cause):
        read_definitions(tmp_path)
