"""The report's file, which is claimed before the replay and written after it."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path

from driftwire.schemas.errors import RunError, UsageError


@contextmanager
def claimed(path: Path) -> Iterator[Callable[[Iterable[bytes]], None]]:
    """Gives the function that writes the file. A replay that fails leaves things as they were."""
    try:
        existed = path.exists()
        # As in `replay --report *.csv`, where the first file to read is taken for the report.
        if path.is_file() and path.stat().st_size and path.suffix.lower() not in (".html", ".htm"):
            raise UsageError(f"--report would overwrite {path}; give a name that ends in .html")
        path.open("ab").close()
    except OSError as error:
        raise UsageError(f"--report: cannot write {path}: {error.strerror}") from None

    def write(pieces: Iterable[bytes]) -> None:
        try:
            with path.open("wb") as file:
                file.writelines(pieces)
        except OSError as error:
            raise RunError(f"cannot write {path}: {error.strerror}") from None

    try:
        yield write
    except BaseException:
        if not existed:
            path.unlink(missing_ok=True)
        raise
