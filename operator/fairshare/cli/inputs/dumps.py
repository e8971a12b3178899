"""Reads records from the output of `kubectl get -o json|yaml`, and from hand-written files in the same form."""

import os
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

import msgspec

from fairshare.cli.inputs.files.documents import read_documents, source_name
from fairshare.cli.inputs.files.flaws import Flaw, FlawedFile, Unparsed, first_flaw
from fairshare.cli.inputs.files.whole_numbers import with_plain_numbers
from fairshare.cli.inputs.reading import KINDS, Reading
from fairshare.cli.inputs.stray_fields import stray_fields
from fairshare.cli.inputs.unparsed import is_named_after_a_kind, kinds_in
from fairshare.cli.inputs.unreadable import Unreadable, needed
from fairshare.cluster.dra.layer import Watched
from fairshare.cluster.objects.times import TIME_PATTERN
from fairshare.errors import InputError
from fairshare.files import cause_of, is_folder
from fairshare.kube.release.installation import OPERATOR_LABELS, OperatorPod
from fairshare.kube.sources import Source

_SUFFIXES = (".json", ".yaml", ".yml")
_AMBIGUOUS = {source.kind for source in KINDS.values()} - KINDS.keys()
_KINDS_BY_LETTERS = {kind.lower(): kind for kind in (*KINDS, "List", *(f"{each}List" for each in KINDS))}
_HOW_TO_DUMP = "save the output of `kubectl get nodes,ns,pods -A -o json`"
_FILES_NAMED = 3
_UNREADABLE = (msgspec.ValidationError, InputError, UnicodeError)
# These fields affect only the order of pods and no share, so an unreadable one is dropped with a warning. The keys are
# how msgspec names them in an error.
_ONLY_FOR_ORDER = {
    f"`$.{part}.{name}`": (part, name)
    for part, name in (("metadata", "creationTimestamp"), ("spec", "priority"), ("status", "startTime"))
}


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
    reading.take(record for of_kind in dump.found.values() for record in of_kind.values() if record)
    reading.operators = list(dump.operators.values())
    if dump.left_out and (missed := list(needed(list(dump.left_out.values()), reading, weighted))):
        more = f", and {len(missed) - 1} more that cannot be read" if missed[1:] else ""
        raise InputError(f"{missed[0].problem}; the shares would be wrong without this object{more}")
    for each in (*dump.trimmed.values(), *dump.left_out.values()):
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
        # These five are keyed by the object's kind and name.
        self.conflicts: dict[str, None] = {}
        self.operators: dict[str, OperatorPod] = {}
        self.trimmed: dict[str, Unreadable] = {}
        self.left_out: dict[str, Unreadable] = {}
        self.stray: dict[str, list[str]] = {}
        self.reading = Reading()

    def warnings(self) -> Iterator[str]:
        if self.conflicts:
            more = f" and {len(self.conflicts) - 1} more appear" if len(self.conflicts) > 1 else " appears"
            yield f"{next(iter(self.conflicts))}{more} twice with different contents; the later one counts"
        for sentences in self.stray.values():
            yield from sentences
        for each in self.trimmed.values():
            yield f"left out an unreadable field, which may change the order of pods but no share: {each.problem}"
        for each in self.left_out.values():
            yield f"left out an unreadable object, which no share depends on: {each.problem}"
        if skipped := self.skipped:
            files = f"{len(skipped)} files that hold" if skipped[1:] else "a file that holds"
            more = f" and {len(skipped) - _FILES_NAMED} more" if skipped[_FILES_NAMED:] else ""
            yield f"skipped {files} no Kubernetes objects: {', '.join(skipped[:_FILES_NAMED])}{more}"

    def add_folder(self, folder: str) -> None:
        files = list(_files_under(folder))
        skipped = []
        for path in files:
            try:
                self.add_file(path)
            except _NotKubernetes:
                skipped.append(path)
        if len(skipped) == len(files):
            raise InputError(f"{folder}: no .json, .yaml or .yml file in it holds Kubernetes objects; {_HOW_TO_DUMP}")
        self.skipped += skipped

    def add_file(self, path: str) -> None:
        try:
            documents, flawed = read_documents(path), False
        except FlawedFile as error:
            documents, flawed = error.documents, True
        try:
            entries = [entry for document in documents for entry in _objects_in(document)]
            if entries and all(kind is None for kind, _ in entries):
                if flaw := first_flaw(documents):
                    raise (InputError if is_named_after_a_kind(path) else _NotKubernetes)(flaw.problem)
                raise _NotKubernetes(f"it holds no Kubernetes objects; {_HOW_TO_DUMP}")
            for position, (kind, item) in enumerate(entries, start=1):
                flaw = first_flaw(item) if flawed else None
                if flaw and (kind is None or (_is_read(kind) and not (kind in KINDS and _has_a_name(item)))):
                    raise InputError(flaw.problem)
                if kind is None:
                    raise InputError(f"object {position} has no kind, and its fields suggest none; add `kind`")
                if kind in _AMBIGUOUS:
                    raise InputError(f"object {position} is a {kind}, which several systems have; add `apiVersion`")
                if kind in KINDS:
                    self._add(kind, item, position, source_name(path), flaw.problem if flaw else None)
                else:
                    self.ignored[kind] += 1
        except InputError as error:
            raise type(error)(f"{source_name(path)}: {error}") from error

    def _add(self, kind: str, item: dict[str, Any], position: int, file: str, problem: str | None) -> None:
        metadata = _mapping(item, "metadata")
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
        for of_an_earlier_copy in (self.operators, self.trimmed, self.left_out):
            of_an_earlier_copy.pop(title, None)
        if kind == "Team":
            self.stray[title] = [f"team {key}: {each}" for each in stray_fields(item, KINDS[kind].object_type)]
        try:
            if problem:
                raise InputError(problem)
            record, flaw = self._read(KINDS[kind], fields)
            if kind == "Pod" and record and OPERATOR_LABELS.items() <= _mapping(metadata, "labels").items():
                self.operators[title] = msgspec.convert(fields, OperatorPod)
            if flaw and record:
                self.trimmed[title] = Unreadable(kind, fields, f"{file}: {title}: {_cause(flaw)}")
        except _UNREADABLE as error:
            record, self.left_out[title] = None, Unreadable(kind, fields, f"{file}: {title}: {_cause(error)}")
        if kind == "Pod" and not _mapping(item, "spec").get("containers") and record:
            raise InputError(f"Pod {key} has no spec.containers; if the file was cut off, save it again")
        if self.found[kind].get(key, record) != record:
            self.conflicts[title] = None
        self.found[kind][key] = record

    def _read(self, source: Source, fields: dict[str, Any]) -> tuple[Watched | None, Exception | None]:
        """Returns the record and, if an unreadable field had to be dropped, that field's error."""
        with suppress(*_UNREADABLE):  # try the object as it is first: that nearly always works, and copying is slow
            return self.reading.read(source, msgspec.convert(fields, source.object_type)), None
        fields, flaw = with_plain_numbers(fields, source.object_type), None
        while True:
            try:
                return self.reading.read(source, msgspec.convert(fields, source.object_type)), flaw
            except msgspec.ValidationError as error:
                if not (path := _ONLY_FOR_ORDER.get(str(error).rpartition(" - at ")[2])):
                    raise
                del fields[path[0]][path[1]]
                flaw = flaw or error


def _files_under(folder: str) -> Iterator[str]:
    def refuse(error: OSError) -> None:
        raise InputError(f"{error.filename}: cannot read it: {cause_of(error)}")

    for parent, folders, files in os.walk(folder, onerror=refuse):
        folders[:] = sorted(name for name in folders if not name.startswith("."))
        for name in sorted(files):
            if name.lower().endswith(_SUFFIXES) and not name.startswith("."):
                yield str(Path(parent, name))


def _objects_in(document: Any, implied_kind: str = "", implied_version: Any = None) -> Iterator[tuple[str | None, Any]]:
    """Each object with its kind, which is None when the value does not look like a Kubernetes object."""
    if isinstance(document, list):
        for item in document:
            yield from _objects_in(item, implied_kind, implied_version)
        return
    if isinstance(document, Unparsed):
        yield _unread_kind(kinds_in(document.text), document.problem), document
        return
    if not isinstance(document, dict):
        is_unread = implied_kind and not _is_read(implied_kind)
        if isinstance(document, Flaw) and not is_unread:
            raise InputError(document.problem)
        yield implied_kind if is_unread else None, document
        return
    # A repeated `kind`, as when the --- between two objects is missing.
    if isinstance(flaw := document.get("kind"), Flaw):
        yield _unread_kind(flaw.values or None, flaw.problem), document
        return
    kind = _respelled(document["kind"]) if isinstance(document.get("kind"), str) else ""
    version = None if isinstance(document.get("apiVersion"), Flaw) else document.get("apiVersion") or implied_version
    if "items" in document and (not kind or kind.endswith("List")):
        if not kind and version:
            # kubectl writes a List's kind after its items, and YAML that is cut off between lines still parses.
            raise InputError("the list has no `kind`, so it was probably cut off; save it again")
        item_kind = kind.removesuffix("List")
        yield from _objects_in(document["items"] or [], item_kind, version if item_kind else None)
    elif kind == "Status" and document.get("status") == "Failure":
        resource = _mapping(document, "details").get("kind")
        if not resource or any(resource == source.plural for source in KINDS.values()):
            raise InputError(f"it holds an error from the API server instead of objects: {document.get('message')}")
        yield kind, document
    else:
        found = kind or implied_kind or _guess_kind(document)
        qualified = f"{found}.{_group(str(version))}"
        if version and (found in _AMBIGUOUS or (found in KINDS and _group(str(version)) != KINDS[found].group)):
            found = qualified  # such as Volcano's Job and Longhorn's Node
        yield found, document


def _is_read(kind: str) -> bool:
    return kind in KINDS or kind in _AMBIGUOUS


def _unread_kind(kinds: Sequence[Any] | None, problem: str) -> str | None:
    """A kind under which to ignore an unreadable document. Raises `problem` if it may hold a kind that we read."""
    items = [_respelled(str(kind)).removesuffix("List") for kind in kinds or ()]
    if kinds is None or any(not kind or _is_read(kind) for kind in items):
        raise InputError(problem)
    return items[0] if items else None


def _has_a_name(item: dict[str, Any]) -> bool:
    return isinstance(_mapping(item, "metadata").get("name"), str)


def _respelled(kind: str) -> str:
    """Corrects a kind's spelling, so that a hand-written `pod` or `list` is not silently ignored as another kind."""
    if kind in KINDS:
        return kind
    return _KINDS_BY_LETTERS.get(unicodedata.normalize("NFKC", kind).strip(" .\t").lower(), kind)


def _guess_kind(item: dict[str, Any]) -> str | None:
    metadata, spec, status = (_mapping(item, part) for part in ("metadata", "spec", "status"))
    if "name" not in metadata and not isinstance(item.get("metadata"), Flaw):
        return None
    for part in "metadata", "spec", "status":
        if isinstance(flaw := item.get(part), Flaw):
            raise InputError(flaw.problem)
    if "containers" in spec:
        return "Pod"
    if not metadata.get("namespace"):
        if status.keys() & {"allocatable", "capacity", "nodeInfo"}:
            return "Node"
        if spec.keys() <= {"finalizers"} and item.keys() <= {"apiVersion", "metadata", "spec", "status"}:
            return "Namespace"
    return "objects without a kind"


def _group(api_version: str) -> str:
    return api_version.rpartition("/")[0]


def _mapping(item: dict[str, Any], key: str) -> dict[str, Any]:
    value = item.get(key)
    return value if isinstance(value, dict) else {}


def _text(value: Any) -> Any:
    return str(value) if type(value) is int else value


def _cause(error: Exception) -> str:
    message = str(error).replace("`$.", "`")
    message = message.replace(f"`str` matching regex {TIME_PATTERN!r}", "a time like 2026-01-31T12:00:00Z")
    if message.startswith("Expected `str") and any(f"got `{kind}`" in message for kind in ("bool", "int", "float")):
        return f"{message}; put the value in quotes"
    return f"{message}; write a whole number" if re.match(r"Expected `int( \| null)?`, got", message) else message
