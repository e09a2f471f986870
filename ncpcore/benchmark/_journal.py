"""The file from which an interrupted benchmark resumes: a line of JSON for each finished row."""

import json
import os
from os import PathLike
from pathlib import Path

from ncpcore.benchmark._table import Row

HEADER = b'{"format": "ncpcore benchmark", "version": 1}\n'


class Journal:
    """Rows are only ever appended. Each has a key that stands for all that went into it."""

    def __init__(self, path: str | PathLike[str]) -> None:
        self.path = Path(path)
        content = self.path.read_bytes() if self.path.exists() else b""
        if not (content.startswith(HEADER) or HEADER.startswith(content)):
            raise ValueError(f"resume must be a new file or one that a benchmark has written, unlike {path}")
        self.rows: dict[str, Row] = {}
        for line in content.splitlines()[1:]:
            try:
                fields = json.loads(line)
                self.rows[fields["key"]] = Row(**{name: fields[name] for name in Row._fields})
            except (KeyError, TypeError, ValueError):  # cut short, and so run again
                continue
        self._write(HEADER[len(content) :] or (b"" if content.endswith(b"\n") else b"\n"))

    def add(self, key: str, row: Row) -> None:
        self._write(json.dumps({"key": key, **row._asdict()}, default=str).encode() + b"\n")

    def _write(self, content: bytes) -> None:
        with self.path.open("ab") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
