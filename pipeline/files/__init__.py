"""Reads files of telemetry as they are really saved. The reader loads on first use: it needs NumPy."""

from typing import TYPE_CHECKING, Any

from driftwire.pipeline.files.options import FileOptions, file_options

if TYPE_CHECKING:
    from driftwire.pipeline.files.reader import FileReader, file_stem, open_file

__all__ = ["FileOptions", "FileReader", "file_options", "file_stem", "open_file"]


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(name)
    from driftwire.pipeline.files import reader

    return getattr(reader, name)
