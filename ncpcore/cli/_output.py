"""Standard output that is either written whole, or reported as not."""

import contextlib
import errno
import io
import os
import sys
from collections.abc import Iterator


@contextlib.contextmanager
def checked_stdout() -> Iterator[None]:
    original = sys.stdout
    if original is None:
        raise OSError(errno.EBADF, "standard output is closed")
    raw = getattr(original, "buffer", None)
    if isinstance(raw, io.FileIO):
        # Unbuffered, Python drops the rest of a short write without a word. A buffer writes on, or raises.
        sys.stdout = open(  # noqa: SIM115
            raw.fileno(), "w", 1, original.encoding, original.errors, closefd=False
        )
    try:
        yield
    finally:
        stream, sys.stdout = sys.stdout, original
        try:
            stream.flush()
        except OSError as error:
            # What is left in the buffer must go somewhere, or Python fails on it again at exit.
            with contextlib.suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), stream.fileno())
            raise OSError(error.errno, error.strerror, "standard output") from None
