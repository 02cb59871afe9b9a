"""What an FMU's archive says about it. Nothing here runs its code."""

import zipfile
from dataclasses import dataclass
from fractions import Fraction
from functools import lru_cache
from importlib.util import find_spec
from pathlib import Path, PurePosixPath
from typing import Any

from rtoloop.hierarchy.errors import InputError
from rtoloop.plants.process.fmi.variables import Variable, variable_from

_LARGEST = 2**31
"""Bytes, unpacked."""
_TROUBLE_CATEGORIES = ("logStatusWarning", "logStatusDiscard", "logStatusError", "logStatusFatal")
"""The standard's names for the log categories that tell of trouble."""


@dataclass(frozen=True)
class Description:
    """Step sizes are in the FMU's own unit of time."""

    file: Path
    major_version: int
    identifier: str
    token: str
    """FMI 2 calls it the GUID."""
    variables: dict[str, Variable]
    time_unit: str | None
    varies_step: bool
    """Whether one communication step may differ from the next."""
    internal_step: Fraction | None
    preferred_step: Fraction | None
    trouble_categories: list[str]


def describe(file: Path) -> Description:
    """Raises `InputError` for an FMU that cannot run here."""
    if find_spec("fmpy") is None:
        raise InputError('an FMU needs FMPy: install rtoloop with its "fmu" extra')
    try:
        status = file.stat()
        return _describe(file.resolve(), (status.st_mtime_ns, status.st_size))
    except InputError:
        raise
    except Exception as error:  # FMPy raises plain Exceptions.
        raise InputError(f"cannot read {file} as an FMU: {error}") from None


@lru_cache(maxsize=4)
def _describe(file: Path, file_version: tuple[int, int]) -> Description:
    """`file_version` only serves the cache, so that an FMU which is exported anew is read anew."""
    import fmpy

    with zipfile.ZipFile(file) as archive:
        if sum(entry.file_size for entry in archive.infolist()) > _LARGEST:
            raise ValueError("it unpacks to more than 2 GiB")
        contents = archive.namelist()
    described = fmpy.read_model_description(str(file), validate=False)
    major_version = int(described.fmiVersion[0])
    interface = described.coSimulation
    if interface is None or major_version not in (2, 3):
        raise InputError(f"{file.name} must be an FMI 2 or 3 co-simulation FMU: export it as one")

    platform = fmpy.platform if major_version == 2 else fmpy.platform_tuple
    library = interface.modelIdentifier + fmpy.sharedLibraryExtension
    _require_library(file, contents, platform, library)

    categories = [category.name for category in described.logCategories]
    experiment = described.defaultExperiment
    return Description(
        file=file,
        major_version=major_version,
        identifier=interface.modelIdentifier,
        token=described.guid,
        variables={v.name: variable_from(v, major_version) for v in described.modelVariables},
        time_unit=_time_unit(described),
        varies_step=interface.canHandleVariableCommunicationStepSize,
        internal_step=_step_size(interface.fixedInternalStepSize),
        preferred_step=_step_size(experiment.stepSize if experiment else None),
        trouble_categories=[name for name in categories if name in _TROUBLE_CATEGORIES],
    )


def _require_library(file: Path, contents: list[str], platform: str, library: str) -> None:
    paths = [PurePosixPath(name.replace("\\", "/")) for name in contents]
    if PurePosixPath("binaries", platform, library) in paths:
        return
    platforms = {path.parts[1] for path in paths if path.match("binaries/*/*")}
    if platform in platforms:
        raise InputError(f"{file.name} lacks binaries/{platform}/{library}: export it again")
    if platforms:
        cause = f"was built for another platform ({', '.join(sorted(platforms))})"
    else:
        cause = "holds no compiled code"
    remedy = f"export it for this platform ({platform})"
    if any(path.match("sources/*.c") for path in paths):
        remedy += ", or compile its sources with `fmpy compile`"
    raise InputError(f"{file.name} {cause}: {remedy}")


def _time_unit(described: Any) -> str | None:
    for variable in described.modelVariables:
        if variable.causality == "independent":
            return variable.unit or (variable.declaredType and variable.declaredType.unit)
    return None


def _step_size(text: str | None) -> Fraction | None:
    """Some tools write zero or less for no size at all."""
    if text is None or not float(text) > 0:
        return None
    return Fraction(str(text))
