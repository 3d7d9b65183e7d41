"""A folder of Parquet or Arrow files: which are its parts, and what their paths say."""

import os
import re
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pyarrow as pa

PARQUET, ARROW_FILE, ARROW_STREAM = b"PAR1", b"ARRO", b"\xff\xff\xff\xff"

_EXTENSIONS = (".parquet", ".parq", ".pq", ".arrow", ".arrows", ".feather", ".ipc")
# These keep files that are no longer part of the table, and only their logs say which.
_LOGS = {"a Delta": "_delta_log", "a Hudi": ".hoodie", "an Iceberg": "metadata/*.metadata.json*"}


def parts_in(folder: str) -> list[str]:
    """In the order of their names, where "part-2" comes before "part-10"."""
    import pyarrow.dataset  # It takes a while, and a single file does without it.

    root = Path(folder).resolve()
    # With a schema, it opens no file. Spark's rule for "_" is kinder than Arrow's to "_year=2020".
    found = pyarrow.dataset.dataset(root, pa.schema([]), ignore_prefixes=["."]).files
    steps = [Path(path).relative_to(root) for path in found]
    steps = [step for step in steps if _is_part(root, step)]
    for inner in {root, *(root / parent for step in steps for parent in step.parents)}:
        _refuse_logged_table(inner)
    while ("=" in root.name or root.name == "data") and root != root.parent:
        _refuse_logged_table(root := root.parent)
    if not steps:
        raise ValueError("this folder holds no Parquet or Arrow files")
    parts = [os.path.join(folder, step) for step in steps]
    return sorted(parts, key=lambda path: (re.sub(r"\d+", lambda n: n[0].zfill(20), path), path))


def partition_values(folder: str, parts: list[str]) -> dict[str, Any]:
    """For each column that Hive's folder names hold, as in "lang=en", its value in each part."""
    texts: dict[str, list[str | None]] = {}
    for number, part in enumerate(parts):
        for step in os.path.relpath(os.path.dirname(part), folder).split(os.sep):
            name, equals, value = step.partition("=")
            if equals and value != "__HIVE_DEFAULT_PARTITION__":
                texts.setdefault(unquote(name), [None] * len(parts))[number] = unquote(value)
    # Arrow's own guess knows only 32-bit integers, and would turn "007" into 7.
    columns = {}
    for name, values in texts.items():
        columns[name] = pa.array(values, pa.string())
        for pattern, dtype in (
            (r"0|-?[1-9]\d{0,17}", pa.int64()),
            (r"(?i)true|false", pa.bool_()),
            (r"\d{4}-\d\d-\d\d", pa.date32()),
        ):
            if all(value is None or re.fullmatch(pattern, value) for value in values):
                columns[name] = columns[name].cast(dtype)
    return columns


def _is_part(root: Path, step: Path) -> bool:
    # Spark and others keep their own records under such names.
    if step.name.startswith("_") or any(n[0] == "_" and "=" not in n for n in step.parts):
        return False
    if step.name.lower().endswith(_EXTENSIONS):
        return True
    with open(root / step, "rb") as file:  # Hive's parts have no extension.
        return file.read(4) in (PARQUET, ARROW_FILE)


def _refuse_logged_table(folder: Path) -> None:
    for table, pattern in _LOGS.items():
        if any(folder.glob(pattern)):
            raise ValueError(f"this is {table} table, whose old parts would be read too; export it")
