import random

import pytest

from fairshare.cluster.pools.short_names import shortened


@pytest.mark.parametrize(
    "names",
    [
        {"NVIDIA-A100-SXM4-80GB": "A100", "Tesla-T4": "T4", "nvidia-tesla-v100": "v100"},
        {"NVIDIA-A100-SXM4-80GB": "A100/80GB", "NVIDIA-A100-SXM4-40GB": "A100/40GB", "A100": "A100"},
        {"NVIDIA-A100-SXM4-40GB-MIG-1g.5gb": "A100-MIG-1g.5gb", "AMD_Instinct_MI300X_OAM": "MI300X"},
        {
            "G2/96cpu-384Gi-8gpu": "G2/8gpu/96cpu",
            "G2/64cpu-256Gi-8gpu": "G2/8gpu/64cpu",
            "G2/8cpu-32Gi-1gpu": "G2/1gpu",
        },
        {"m5/a/spot": "m5/a/spot", "m5/a": "m5/a", "m5/b/spot": "m5/b"},
        {"Tesla-T4": "T4", "Tesla-T4#2": "T4#2"},
        {name: name for name in ("s-2vcpu-4gb", "nvidia-pool", "8cpu-32Gi", "m5.xlarge")},
    ],
)
def test_a_name_keeps_what_tells_its_pool_apart(names):
    assert shortened(list(names)) == list(names.values())


@pytest.mark.parametrize("seed", range(50))
def test_short_names_are_distinct_no_longer_and_the_same_in_any_order(seed):
    rng = random.Random(seed)
    words = ["NVIDIA-A100-80GB", "NVIDIA-A100-40GB", "A100", "80GB", "8cpu-32Gi", "8cpu-64Gi-1gpu", "spot"]
    full = sorted({"/".join(rng.sample(words, rng.randint(1, 3))) + rng.choice(["", "#2"]) for _ in range(12)})
    short = shortened(full)
    assert len(set(short)) == len(full)
    assert all(0 < len(name) <= len(whole) for name, whole in zip(short, full, strict=True))
    assert shortened(full[::-1]) == short[::-1]
