"""A file's bytes, also from gzip, bzip2 and xz, whole or in blocks."""

import bz2
import gzip
import io
import lzma
import zlib
from collections.abc import Callable, Iterator
from os import PathLike
from pathlib import Path
from typing import IO, Any

from ncpcore._support.deadline import check_time
from ncpcore.io._limits import FREE_BYTES, LARGEST_EXPANSION, FileError

BLOCK = 1 << 20
COMPRESSED_SUFFIXES = (".gz", ".bz2", ".xz")
_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh": bz2.open,
    b"\xfd7zXZ\0": lzma.open,
}


class Source:
    """`path` is None unless the file can be read again as it lies."""

    def __init__(self, path: str | PathLike[str]) -> None:
        given = Path(path)
        self.suffix = (
            Path(given.stem) if given.suffix.lower() in COMPRESSED_SUFFIXES else given
        ).suffix.lower()
        self.path: Path | None = given if given.is_file() else None
        self._content = b"" if self.path else given.read_bytes()  # a pipe
        head = self.head(10)
        for mark, opener in _OPENERS.items():
            if head.startswith(mark) and (mark != b"BZh" or head[4:7] in (b"1AY", b"\x17rE")):
                self._content, self.path = self._expanded(opener), None

    def open(self) -> IO[bytes]:
        return io.BytesIO(self._content) if self.path is None else self.path.open("rb")

    def head(self, length: int) -> bytes:
        with self.open() as file:
            return file.read(length)

    def whole(self) -> bytes:
        return self._content if self.path is None else self.path.read_bytes()

    def blocks(self, start: int = 0) -> Iterator[bytes]:
        """Of whole lines, unless one is longer than a block."""
        with self.open() as file:
            file.seek(start)
            while block := file.read(BLOCK):
                check_time()
                yield block + file.readline(BLOCK)

    def _expanded(self, opener: Callable[..., Any]) -> bytes:
        packed, content = self.whole(), io.BytesIO()
        try:
            with opener(io.BytesIO(packed)) as file:
                while block := file.read(BLOCK):
                    check_time()
                    content.write(block)
                    if content.tell() > FREE_BYTES + LARGEST_EXPANSION * len(packed):
                        raise FileError(f"it expands more than {LARGEST_EXPANSION:,} times; unpack it first")
        except (OSError, EOFError, zlib.error, lzma.LZMAError) as error:
            raise FileError(f"the compressed file is damaged or cut short ({error})") from None
        return content.getvalue()
