"""Files that are slow to make, kept in the user's cache folder.

A file's name holds its key and a digest of its content, and it gets that name only once it is whole. So runs need
no lock, and a damaged file is never loaded.
"""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from hashlib import sha256
from pathlib import Path
from tempfile import TemporaryDirectory

from platformdirs import user_cache_path


def cache_folder() -> Path:
    return (
        Path(os.environ.get("RTOLOOP_CACHE") or user_cache_path("rtoloop")).expanduser().absolute()
    )


def digest(*parts: bytes | str) -> str:
    hashes = (sha256(part.encode() if isinstance(part, str) else part).digest() for part in parts)
    return sha256(b"".join(hashes)).hexdigest()[:24]


@contextmanager
def cached(key: str, suffix: str, make: Callable[[Path], None]) -> Iterator[Path]:
    """The file of this key, which `make` writes if need be. Where nothing can be kept, it lasts for the block."""
    folder = cache_folder()
    if found := _intact(folder, key, suffix):
        yield found
        return
    with TemporaryDirectory(prefix="rtoloop-", ignore_cleanup_errors=True) as scratch:
        make(made := Path(scratch, f"{key}{suffix}"))
        with suppress(OSError):
            made = _keep(made.read_bytes(), folder, key, suffix)
        yield made


def _intact(folder: Path, key: str, suffix: str) -> Path | None:
    with suppress(OSError):
        for file in sorted(folder.glob(f"{key}-*{suffix}")):
            if file.name == f"{key}-{digest(file.read_bytes())}{suffix}":
                return file
    return None


def _keep(content: bytes, folder: Path, key: str, suffix: str) -> Path:
    folder.mkdir(mode=0o700, parents=True, exist_ok=True)
    with TemporaryDirectory(prefix=".", dir=folder) as staging:
        (partial := Path(staging, key)).write_bytes(content)
        return partial.replace(folder / f"{key}-{digest(content)}{suffix}")
