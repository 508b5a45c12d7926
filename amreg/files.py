"""Write a file whole or not at all."""

import contextlib
import os
import uuid
from pathlib import Path

from amreg.errors import AmregError

PathLike = str | os.PathLike[str]


def as_path(path: object) -> Path:
    """Return an argument that must be a path."""
    if not isinstance(path, str | os.PathLike):
        raise AmregError(f"path must be text or a Path, not {type(path).__name__}.")
    if "\0" in str(path):
        raise AmregError(f"The path {str(path)!r} holds a NUL character. Remove it.")
    return Path(os.path.expanduser(path))


def write_atomically(path: PathLike, content: bytes) -> None:
    """Write beside the target and then rename, so that a failure leaves any old file as it was."""
    target = as_path(path).resolve()
    partial = target.parent / f".amreg-{uuid.uuid4().hex}.tmp"
    try:
        with partial.open("xb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(FileNotFoundError):
            partial.chmod(target.stat().st_mode & 0o777)
        os.replace(partial, target)
    except OSError as error:
        raise AmregError(
            f"Cannot write {str(path)!r}: {error.strerror or error}. Check that its folder "
            "exists, has room and may be written to."
        ) from error
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()
