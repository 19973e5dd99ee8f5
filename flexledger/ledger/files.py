"""Small files that must survive a power cut whole, and that only their owner may read."""

import os
from pathlib import Path


def write_private(path: Path, text: str) -> None:
    partial = path.with_name(f".{path.name}.partial")
    # A file that is already there would keep its mode.
    partial.unlink(missing_ok=True)
    with os.fdopen(os.open(partial, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "w", encoding="utf-8") as file:
        file.write(text)
        file.flush()
        os.fsync(file.fileno())
    partial.replace(path)
    folder = os.open(path.parent, os.O_RDONLY)
    try:
        os.fsync(folder)
    finally:
        os.close(folder)
