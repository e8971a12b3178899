"""Kubeconfig files, merged as kubectl merges them.

The client library's own merging takes the last current context where kubectl takes the first, refuses empty and UTF-16
files, and quotes whole entries, with their secrets, in its errors.
"""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import yaml

from fairshare.errors import InputError


@dataclass(frozen=True)
class KubeconfigEntry:
    """A cluster, a context or a user."""

    name: str
    file: str
    fields: dict[str, Any] = field(repr=False)  # without the empty ones, which kubectl takes as unset

    def beside(self, path: str) -> str:
        """Resolves a path as kubectl does: relative to the kubeconfig file that holds this entry."""
        return str(Path(self.file).absolute().parent / path)


def existing(paths: str) -> list[str]:
    """Those of the paths that exist. It uses `os.path`, because Path's methods can raise on long or odd names."""
    return list(filter(os.path.exists, map(os.path.expanduser, paths.split(os.pathsep))))


class Kubeconfig:
    """Several kubeconfig files. The first file to define an entry, or the current context, wins."""

    def __init__(self, paths: str) -> None:
        self._paths, self._files = paths, {path: _read(path) for path in existing(paths)}

    @property
    def current_context(self) -> str | None:
        return next((str(name) for each in self._files.values() if (name := each.get("current-context"))), None)

    def entry(self, kind: str, name: str, *, required: bool = True) -> KubeconfigEntry:
        listed = [(path, each) for path, config in self._files.items() for each in config.get(f"{kind}s") or ()]
        for path, each in listed:
            if str(each["name"]) == name:
                if kind not in each:
                    raise InputError(f"the kubeconfig {path} has no `{kind}` in {kind}s/{name}")
                return KubeconfigEntry(name, path, {key: value for key, value in (each[kind] or {}).items() if value})
        if not required:
            return KubeconfigEntry(name, "", {})
        known = ", ".join(dict.fromkeys(str(each["name"]) for _, each in listed)) or "none"
        raise InputError(f"the kubeconfig {self._paths} has no {kind} {name!r}; it has: {known}")


def save_provider_config(user: KubeconfigEntry, changes: dict[str, str]) -> None:
    """The file is written in place, as kubectl does it, so that it keeps its owner, mode and links."""
    config = _read(user.file)
    entry = next(each for each in config["users"] if str(each["name"]) == user.name)
    entry["user"]["auth-provider"]["config"] |= changes
    Path(user.file).write_bytes(yaml.safe_dump(config, sort_keys=False, encoding="utf-8"))


def _read(path: str) -> Any:
    return yaml.safe_load(Path(path).read_bytes()) or {}
