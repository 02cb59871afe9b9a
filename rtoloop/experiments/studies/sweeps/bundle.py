"""The user's files, packed for Dask workers that share no folder with this machine."""

from dataclasses import dataclass
from pathlib import Path, PurePath, PurePosixPath
from typing import Self

from rtoloop.experiments.spec.user_files.copies import MOST_BYTES
from rtoloop.hierarchy.errors import InputError


def name_in_bundle(path: PurePath) -> str:
    """The whole path, made relative, so that any path from one file to another still holds."""
    drive = "".join(filter(str.isalnum, path.drive))
    return str(PurePosixPath(drive, *path.parts[1:]))


@dataclass(frozen=True)
class Bundle:
    contents: dict[str, bytes]
    working_folder: str
    import_roots: list[str]
    """The folders of the modules that pickled classes import."""

    @classmethod
    def pack(cls, files: list[Path], import_roots: list[Path]) -> Self:
        sizes = {file: file.stat().st_size for file in files}
        if sum(sizes.values()) > MOST_BYTES:
            largest = max(sizes, key=sizes.__getitem__)
            raise InputError(
                f"the files to send pass {MOST_BYTES / 2**20:g} MiB: make {largest} smaller, "
                "or run locally"
            )
        return cls(
            contents={name_in_bundle(file): file.read_bytes() for file in files},
            working_folder=name_in_bundle(Path.cwd().resolve()),
            import_roots=[name_in_bundle(root) for root in import_roots],
        )

    def unpack(self, folder: Path) -> None:
        for name, content in self.contents.items():
            (folder / name).parent.mkdir(parents=True, exist_ok=True)
            (folder / name).write_bytes(content)
        (folder / self.working_folder).mkdir(parents=True, exist_ok=True)
