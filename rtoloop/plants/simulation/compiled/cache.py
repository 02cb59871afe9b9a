"""Files that are slow to make, kept in the user's cache folder.

A file's name holds its key and a digest of its content, and it gets that name only once it is
whole. So neither processes nor threads need a lock, and a damaged file is never loaded.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory
from uuid import uuid4

from platformdirs import user_cache_path

_DIGEST_LENGTH = 24
"""In hexadecimal digits. Two of them make a file name, and Windows allows only short paths."""
_OWNER_ONLY = 0o700


def cache_folder() -> Path:
    folder = os.environ.get("RTOLOOP_CACHE") or user_cache_path("rtoloop")
    return Path(folder).expanduser().absolute()


def digest(*parts: bytes | str) -> str:
    whole = sha256()
    for part in parts:
        whole.update(sha256(part.encode() if isinstance(part, str) else part).digest())
    return whole.hexdigest()[:_DIGEST_LENGTH]


@contextmanager
def cached(key: str, suffix: str, make: Callable[[Path], None]) -> Iterator[Path]:
    """The file of this key, which `make` writes if need be.

    If the cache folder cannot be written, the file lasts only for the block.
    """
    folder = cache_folder()
    if found := _find_intact(folder, key, suffix):
        yield found
        return
    with TemporaryDirectory(prefix="rtoloop-", ignore_cleanup_errors=True) as scratch:
        file = Path(scratch, f"{key}{suffix}")
        make(file)
        with suppress(OSError):
            file = _keep(file.read_bytes(), folder, key, suffix)
        yield file


def _find_intact(folder: Path, key: str, suffix: str) -> Path | None:
    with suppress(OSError):
        for file in sorted(folder.glob(f"{key}-*{suffix}")):
            if file.name == f"{key}-{digest(file.read_bytes())}{suffix}":
                return file
    return None


def _keep(content: bytes, folder: Path, key: str, suffix: str) -> Path:
    folder.mkdir(mode=_OWNER_ONLY, parents=True, exist_ok=True)
    # Not by `tempfile`: on Windows it takes a refusal for a name in use, and tries without end.
    partial = folder / f".{uuid4().hex}"
    try:
        partial.write_bytes(content)
        return partial.replace(folder / f"{key}-{digest(content)}{suffix}")
    finally:
        partial.unlink(missing_ok=True)
