"""What every reader of users' files needs."""

import json
import os
from pathlib import Path


def encoding_of(start: bytes) -> str:
    """UTF-8, or the UTF-16 that PowerShell writes. JSON's rule suits any text that starts with ASCII or a BOM."""
    return json.detect_encoding(start)


def is_folder(path: str | Path) -> bool:
    return os.path.isdir(path)  # noqa: PTH112  (Path.is_dir raises on an overlong name)


def cause_of(error: OSError) -> str:
    return (error.strerror or str(error)).lower()
