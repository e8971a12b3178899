"""The Spark operator with its webhook, and Spark itself. No container runs, so a driver is a process beside its pod."""

import subprocess
import sys
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

from tests.controllers import isolated
from tests.controllers.running import called, running
from tests.image.engine import install
from tests.localcluster import credentials
from tests.localcluster.binaries import binary, cache_folder, source_folder
from tests.localcluster.cluster import ROOT
from tests.localcluster.processes import LOOPBACK, free_port, wait_for

VERSION = "4.2.1"  # of the operator's own image
# Spark asks for its executors as soon as there is a context.
_APPLICATION = "import time, pyspark\npyspark.SparkContext()\ntime.sleep(600)\n"
_QUICK_START = "-XX:TieredStopAtLevel=1 -XX:+UseSerialGC -Djava.net.preferIPv4Stack=true"


def spark_home():
    install("java", "default-jre-headless")
    folder = cache_folder() / f"pyspark-{VERSION}"
    if not folder.exists():
        with tempfile.TemporaryDirectory(dir=cache_folder()) as partial:
            flags = ["-q", "--no-deps", f"--target={partial}/all", f"pyspark=={VERSION}"]
            subprocess.run([sys.executable, "-m", "pip", "install", *flags], check=True)
            Path(partial, "all").rename(folder)
    return folder / "pyspark"


def _environment(cluster):
    return {
        "KUBECONFIG": str(cluster.kubeconfig),
        "KUBERNETES_SERVICE_HOST": LOOPBACK,
        "KUBERNETES_SERVICE_PORT": str(cluster.settings["ports"]["api"]),
        "SPARK_HOME": str(spark_home()),
        "SPARK_LOCAL_IP": LOOPBACK,
        "SPARK_LOCAL_HOSTNAME": "localhost",
        "PYSPARK_PYTHON": sys.executable,
        "JAVA_TOOL_OPTIONS": _QUICK_START,
    }


@contextmanager
def running_operator(cluster, *flags):
    """The webhook has no option to listen on loopback alone, so it gets a network namespace."""
    folder, port, webhook = Path(tempfile.mkdtemp(dir=cluster.folder)), free_port(), cluster.process("spark-webhook")
    with ExitStack() as stack:
        stack.enter_context(running(cluster, "spark-operator", *flags, env=_environment(cluster)))
        stack.callback(webhook.stop, grace=0)
        command = [binary("spark-operator"), "webhook", "start", "--health-probe-bind-address=0"]
        command += [f"--webhook-port={port}", f"--webhook-cert-dir={folder}", "--webhook-secret-namespace=default"]
        isolation = [sys.executable, "-m", isolated.__name__, folder, port, cluster.settings["ports"]["api"]]
        webhook.start([*isolation, *command], {"KUBECONFIG": str(cluster.kubeconfig)}, cwd=ROOT)

        def logged(words, times=1):
            wait_for(lambda: webhook.log().count(words) >= times, lambda: f"{words!r} in\n{webhook.log()[-3000:]}", 90)

        # It issues itself a certificate for a Service's name, and loads another when the files change.
        logged("Serving webhook server")
        credentials.write_loopback_certificate(folder / "tls.crt", folder / "tls.key")
        logged("Updated current TLS certificate", times=2)
        kustomization = source_folder("spark-operator") / "config" / "webhook"
        stack.enter_context(called(cluster, "spark-operator", kustomization, port, folder / "tls.crt"))
        yield


@contextmanager
def running_driver(cluster, pod):
    """What the driver's container would run, with the files that would be mounted there."""
    folder, namespace = Path(tempfile.mkdtemp(dir=cluster.folder)), pod["metadata"]["namespace"]
    for name in {volume["configMap"]["name"] for volume in pod["spec"]["volumes"] if "configMap" in volume}:
        files = wait_for(lambda name=name: cluster.api.get("configmaps", name, namespace), f"the ConfigMap {name}")
        for key, text in files["data"].items():
            (folder / key).write_text(text)
    (folder / "application.py").write_text(_APPLICATION)
    outside_a_pod = {
        "spark.kubernetes.submitInDriver": "false",
        "spark.kubernetes.executor.podTemplateFile": folder / "podspec-configmap-key",
        "spark.driver.host": LOOPBACK,
        "spark.driver.bindAddress": LOOPBACK,
        "spark.driver.port": 0,
        "spark.driver.blockManager.port": 0,
        "spark.ui.enabled": "false",
        "spark.local.dir": folder,
    }
    command = [
        spark_home() / "bin" / "spark-submit",
        "--deploy-mode=client",
        "--properties-file",
        folder / "spark.properties",
    ]
    command += [word for key, value in outside_a_pod.items() for word in ("--conf", f"{key}={value}")]
    driver = cluster.process("spark-driver")
    try:
        driver.start([*command, folder / "application.py"], _environment(cluster), cwd=folder)
        yield driver
    finally:
        driver.stop(grace=0)
