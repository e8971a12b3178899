"""Features that a node declares in its status, and without which the scheduler keeps some pods off it."""

from collections.abc import Iterable

from fairshare.cluster.objects.core_v1 import Container, NodeStatus, PodSpec

_BIND_MOUNT_OPTIONS = "VolumeBindMountOptions"
_HOST_NETWORK_IN_USER_NAMESPACE = "UserNamespacesHostNetworkSupport"
_RESTART_ALL = "RestartAllContainersOnContainerExits"
_NEEDED_BY_PODS = (_BIND_MOUNT_OPTIONS, _HOST_NETWORK_IN_USER_NAMESPACE, _RESTART_ALL)


def declared_by(status: NodeStatus) -> tuple[str, ...]:
    return tuple(name for name in _NEEDED_BY_PODS if name in (status.declared_features or ()))


def needed_by(spec: PodSpec, containers: Iterable[Container]) -> tuple[str, ...]:
    needed = set()
    if spec.host_network is True and spec.host_users is False:
        needed.add(_HOST_NETWORK_IN_USER_NAMESPACE)
    for container in containers:
        for rule in container.restart_policy_rules or ():
            if rule.action == "RestartAllContainers":
                needed.add(_RESTART_ALL)
        for mount in container.volume_mounts or ():
            if mount.bind_mount_options:
                needed.add(_BIND_MOUNT_OPTIONS)
    return tuple(sorted(needed))
