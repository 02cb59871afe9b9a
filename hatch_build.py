"""Put the integrator's library into the wheel, so that the machine that runs it needs no compiler.

Without a compiler the wheel is pure Python. An editable install gets no library, since its C source
may change.
"""

import runpy
import subprocess
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface
from packaging.tags import platform_tags

PACKAGE = "rtoloop/plants/simulation/compiled"


class LibraryHook(BuildHookInterface):
    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        self._scratch = TemporaryDirectory(prefix="rtoloop-", ignore_cleanup_errors=True)
        if version == "editable":
            return
        # Not imported: that would import rtoloop, whose dependencies are not installed here.
        building = runpy.run_path(str(Path(self.root, PACKAGE, "building.py")))
        library = Path(self._scratch.name, building["library_name"]())
        try:
            building["build"](library)
        except (building["CompilerError"], OSError, ValueError, subprocess.TimeoutExpired) as error:
            self.app.display_warning(f"The wheel gets no compiled integrator: {error}")
            return
        build_data["force_include"][str(library)] = f"{PACKAGE}/{library.name}"
        build_data["pure_python"] = False
        build_data["tag"] = f"py3-none-{_this_platform()}"  # Any Python loads it, by ctypes.

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        self._scratch.cleanup()


def _this_platform() -> str:
    """ "manylinux" and "musllinux" are promises that only an audit of the wheel can make."""
    return next(tag for tag in platform_tags() if not tag.startswith(("manylinux", "musllinux")))
