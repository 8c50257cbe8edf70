"""Writing a file without ever losing the old one, and locks that die with their process."""

import contextlib
import os
import shutil
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from simstudy.errors import SimstudyError
from simstudy.machine import format_bytes


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """A temporary path beside `path`, which takes its place once the block has succeeded."""
    temporary = path.with_name(f".{path.name}.{os.getpid()}.part")
    try:
        yield temporary
        with temporary.open("r+b") as file:
            os.fsync(file.fileno())
        temporary.replace(path)
    finally:
        with contextlib.suppress(OSError):
            temporary.unlink()


@contextlib.contextmanager
def saving(path: str | os.PathLike[str]) -> Iterator[Path]:
    """`replacing`, for a path that the user chose: makes its folder, and says why a write failed."""
    where = Path(path).expanduser()
    if where.is_dir():
        raise SimstudyError(f"{path} cannot be written: it is a folder. Name a file in it.")
    try:
        where.parent.mkdir(parents=True, exist_ok=True)
        with replacing(where) as temporary:
            yield temporary
    except OSError as error:
        raise SimstudyError(f"{path} cannot be written: {error.strerror}. Choose another path.") from None


def stamp(file: IO[Any]) -> tuple[int, int, int]:
    """Differs once a file has been rewritten or replaced."""
    status = os.fstat(file.fileno())
    return status.st_ino, status.st_size, status.st_mtime_ns


def try_lock(file: IO[Any], otherwise: bool = True) -> bool:
    """Lock an open file until it is closed: False if it is held, `otherwise` where there are no locks."""
    try:
        if sys.platform == "win32":
            import msvcrt

            os.lseek(file.fileno(), 2**30, os.SEEK_SET)  # Past the content, which stays readable.
            msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)
            os.lseek(file.fileno(), 0, os.SEEK_SET)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:  # Some cluster file systems have no locks; that must not stop every run on them.
        return otherwise
    return True


def require_disk(folder: Path, size: float, what: str, way_out: str) -> None:
    existing = next(parent for parent in (folder.absolute(), *folder.absolute().parents) if parent.exists())
    free = shutil.disk_usage(existing).free
    if size > free:
        raise SimstudyError(
            f"{what} needs {format_bytes(size)} of disk space in {folder}, but only {format_bytes(free)} "
            f"is free. {way_out}"
        )
