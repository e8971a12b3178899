import pytest

from tests.controllers.gangs import ALL, PROMPTLY, create, expect_started, expect_whole
from tests.controllers.spark import VERSION, running_driver, running_operator
from tests.localcluster.gangs import SIZE
from tests.localcluster.processes import wait_for

PLUGINS = "scheduler-plugins-scheduler"
JVM_SECONDS = 90


@pytest.fixture(scope="module", autouse=True)
def _spark_operator(cluster):
    with running_operator(cluster, "--enable-batch-scheduler", f"--kube-scheduler-names={PLUGINS}"):
        yield


@pytest.mark.parametrize(
    ("on_itself", "on_the_driver", "scheduler"),
    [(ALL, {}, None), ({}, {SIZE: "3"}, None), ({}, {}, "volcano"), ({}, {}, PLUGINS)],
    ids=["annotated", "driver-annotated", "volcano", "scheduler-plugins"],
)
def test_a_driver_waits_until_its_executors_have_room_and_they_start_at_once(
    world, on_itself, on_the_driver, scheduler
):
    namespace = world.namespace("a")
    # Exactly the memory of the driver and one executor, with Spark's overhead for Python.
    world.add_nodes(world.node("some", memory=f"{896 + 2867}Mi"))
    spec = {
        "type": "Python",
        "mode": "cluster",
        "image": "none",
        "sparkVersion": VERSION,
        "mainApplicationFile": "local:///application.py",
        "driver": {"cores": 1, "memory": "512m", "annotations": on_the_driver},
        "executor": {"instances": 2, "cores": 2, "memory": "2g"},
    } | ({"batchScheduler": scheduler} if scheduler else {})
    create(world, namespace, "sparkoperator.k8s.io/v1beta2", "SparkApplication", spec, annotations=on_itself)
    driver = wait_for(lambda: world.api.get("pods", "work-driver", namespace), "spark-submit", JVM_SECONDS)
    expect_whole(world, namespace, 1, memory="2867Mi")
    with running_driver(world.cluster, driver) as process:
        wait_for(
            lambda: len(world.api.list("pods", namespace)) == 3,
            lambda: f"the executors\n{process.log()[-3000:]}",
            JVM_SECONDS,
        )
        expect_started(world, namespace, 3, timeout=PROMPTLY)
    executors = world.api.list("pods", namespace, labelSelector="spark-role=executor")
    assert [pod["spec"]["containers"][0]["resources"]["requests"] for pod in executors] == [
        {"cpu": "2", "memory": "2867Mi"}
    ] * 2
