"""Reads records from the output of `kubectl get -o json|yaml`, and from hand-written files in the same form."""

import os
import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from fairshare.cli.inputs.controllers import CONTROLLER_KINDS, AnyController
from fairshare.cli.inputs.files.documents import UnparsableFile, read_documents, source_name
from fairshare.cli.inputs.files.repeated_keys import RepeatedKey
from fairshare.cli.inputs.kinds import AMBIGUOUS, mapping_at, objects_in
from fairshare.cli.inputs.reading import KINDS, Reading
from fairshare.cli.inputs.stray_fields import stray_fields
from fairshare.cli.inputs.unparsed import may_be_needed
from fairshare.cli.inputs.unreadable import Unreadable, needed
from fairshare.cluster.dra.resolver import Watched
from fairshare.cluster.objects.times import TIME_PATTERN
from fairshare.cluster.records import Pod
from fairshare.errors import InputError
from fairshare.files import cause_of, is_folder
from fairshare.kube.release.installation import OPERATOR_LABELS, OperatorPod

_SUFFIXES = (".json", ".yaml", ".yml")
_HOW_TO_DUMP = "save the output of `kubectl get nodes,ns,pods -A -o json`"
_FILES_NAMED = 3


class _NotKubernetes(InputError):
    """The file holds no Kubernetes objects."""


def read_dumps(paths: Iterable[str], weighted: Collection[str] = ()) -> Reading:
    """Read files, folders and `-`. Of two objects with one name, the later counts.

    `weighted` names the namespaces that get a weight from elsewhere, so that none of their pods is left out.
    """
    dump = _Dump()
    for path in dict.fromkeys(paths):
        if path != "-" and is_folder(path):
            dump.add_folder(path)
        else:
            dump.add_file(path)
    if dump.ignored and not any(found for kind, found in dump.found.items() if not KINDS[kind].dispensable):
        kinds = ", ".join(kind for kind, _ in dump.ignored.most_common(3))
        raise InputError(f"the input has no nodes, namespaces or pods, only {kinds}; {_HOW_TO_DUMP}")
    reading = dump.reading
    reading.take([record for of_kind in dump.found.values() for record in of_kind.values() if record])
    reading.operators = list(dump.operators.values())
    if dump.left_out and (missed := list(needed(list(dump.left_out.values()), reading, weighted))):
        more = f", and {len(missed) - 1} more that cannot be read" if missed[1:] else ""
        raise InputError(f"{missed[0].problem}; the shares would be wrong without this object{more}")
    for each in dump.left_out.values():
        if each.kind == "Pod":
            reading.damaged_pods[str(each.namespace), str(each.at("metadata", "name"))] = each.problem
    reading.warnings += dump.warnings()
    if reading.installation and reading.installation.half_life:
        reading.warnings.append("a dump has no record of past use, so the operator's shares may differ")
    return reading


class _Dump:
    def __init__(self) -> None:
        self.found: dict[str, dict[str, Watched | None]] = {kind: {} for kind in KINDS}
        self.ignored: Counter[str] = Counter()
        self.skipped: list[str] = []
        # These four are keyed by the object's kind and name.
        self.conflicts: dict[str, None] = {}
        self.operators: dict[str, OperatorPod] = {}
        self.left_out: dict[str, Unreadable] = {}
        self.stray: dict[str, list[str]] = {}
        self.reading = Reading()

    def warnings(self) -> Iterator[str]:
        if self.conflicts:
            more = f" and {len(self.conflicts) - 1} more appear" if len(self.conflicts) > 1 else " appears"
            yield f"{next(iter(self.conflicts))}{more} twice with different contents; the later one counts"
        for sentences in self.stray.values():
            yield from sentences
        for each in self.left_out.values():
            yield f"left out an unreadable object, which no share depends on: {each.problem}"
        if skipped := self.skipped:
            files = f"{len(skipped)} files that hold" if skipped[1:] else "a file that holds"
            more = f" and {len(skipped) - _FILES_NAMED} more" if skipped[_FILES_NAMED:] else ""
            yield f"skipped {files} nothing that fairshare reads: {', '.join(skipped[:_FILES_NAMED])}{more}"

    def add_folder(self, folder: str) -> None:
        files = list(files_under(folder))
        skipped = []
        for path in files:
            try:
                self.add_file(path)
            except _NotKubernetes:
                skipped.append(path)
            except UnparsableFile as error:
                if may_be_needed(path, error.text):
                    raise
                skipped.append(path)
        if len(skipped) == len(files):
            raise InputError(f"{folder}: no .json, .yaml or .yml file in it holds Kubernetes objects; {_HOW_TO_DUMP}")
        self.skipped += skipped

    def add_file(self, path: str) -> None:
        documents = read_documents(path)
        try:
            entries = list(objects_in(documents))
            if entries and all(kind is None for kind, _ in entries):
                raise _NotKubernetes(f"it holds no Kubernetes objects; {_HOW_TO_DUMP}")
            for position, (kind, item) in enumerate(entries, start=1):
                if kind is None:
                    raise InputError(f"object {position} has no kind, and its fields suggest none; add `kind`")
                if kind in AMBIGUOUS:
                    raise InputError(f"object {position} is a {kind}, which several systems have; add `apiVersion`")
                if kind in CONTROLLER_KINDS:
                    self._add_controller(kind, item)
                if kind in KINDS:
                    self._add(kind, item, position, source_name(path))
                else:
                    self.ignored[kind] += 1
        except InputError as error:
            raise type(error)(f"{source_name(path)}: {error}") from error
        except RecursionError:
            raise InputError(f"{source_name(path)}: it is nested too deeply") from None

    def _add_controller(self, kind: str, item: Any) -> None:
        with suppress(msgspec.ValidationError, UnicodeError):  # `explain` then knows it from its pods alone
            found = msgspec.convert(item, AnyController, strict=False)
            key = found.metadata.namespace or "default", found.metadata.name
            self.reading.controllers.setdefault(kind, {})[key] = found

    def _add(self, kind: str, item: dict[str, Any], position: int, file: str) -> None:
        metadata = mapping_at(item, "metadata")
        if not (name := metadata.get("name")):
            if not metadata.get("generateName"):
                raise InputError(f"object {position}, a {kind}, has no metadata.name")
            name = f"{metadata['generateName']}#{len(self.found[kind])}"
        # An all-digit name is valid, and YAML makes a number of it unless it is quoted.
        identity = {"name": _text(name), "namespace": _text(metadata.get("namespace") or ""), "resourceVersion": ""}
        key = str(name)
        if KINDS[kind].namespaced:
            key = f"{identity['namespace'] or 'default'}/{name}"
            identity["uid"] = ""  # ignore the uid: hand-made copies of one manifest would all have the same
        fields, title = {**item, "metadata": metadata | identity}, f"{kind} {key}"
        for of_an_earlier_copy in (self.operators, self.left_out):
            of_an_earlier_copy.pop(title, None)
        if kind == "Team":
            self.stray[title] = [f"team {key}: {each}" for each in stray_fields(item, KINDS[kind].object_type)]
        try:
            # Not being strict, msgspec takes `1e+09`, `5.0` and `"5"` for whole numbers.
            record = self.reading.read(KINDS[kind], msgspec.convert(fields, KINDS[kind].object_type, strict=False))
            if isinstance(record, Pod) and OPERATOR_LABELS.items() <= mapping_at(metadata, "labels").items():
                self.operators[title] = msgspec.convert(fields, OperatorPod, strict=False)
        except (msgspec.ValidationError, InputError, UnicodeError) as error:
            record, self.left_out[title] = None, Unreadable(kind, fields, f"{file}: {title}: {invalid_because(error)}")
        if kind == "Pod" and not mapping_at(item, "spec").get("containers") and record:
            raise InputError(f"Pod {key} has no spec.containers; if the file was cut off, save it again")
        if self.found[kind].get(key, record) != record:
            self.conflicts[title] = None
        self.found[kind][key] = record


def files_under(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot read it: {cause_of(error)}")

    for parent, folders, files in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(files):
            if name.lower().endswith(_SUFFIXES) and not name.startswith("."):
                yield str(Path(parent, name))


def _text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def invalid_because(error: Exception) -> str:
    message = str(error).replace("`$.", "`")
    _, repeated, place = message.partition(f"{RepeatedKey.__name__}`")
    if repeated:
        return f"a key appears twice{place}; remove one"
    message = message.replace(f"`str` matching regex {TIME_PATTERN!r}", "a time like 2026-01-31T12:00:00Z")
    if message.startswith("Expected `str") and any(f"got `{kind}`" in message for kind in ("bool", "int", "float")):
        return f"{message}; put the value in quotes"
    return f"{message}; write a whole number" if re.match(r"Expected `int( \| null)?`, got", message) else message
