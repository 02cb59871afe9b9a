import shutil

import pytest

from rtoloop.plants.simulation.compiled.building import compiler_command

GCC = r"C:\Program Files\mingw64\bin\gcc.exe"


@pytest.mark.parametrize(
    ("setting", "windows", "command"),
    [
        (r"C:\tools\new\gcc.exe -m64", True, [r"C:\tools\new\gcc.exe", "-m64"]),
        (GCC, True, [GCC]),
        (f"{GCC} -m64", True, [GCC, "-m64"]),
        (rf'"{GCC}" -I"C:\my headers"', True, [GCC, r"-IC:\my headers"]),
        (r"C:\Users\O'Neil\gcc.exe", True, [r"C:\Users\O'Neil\gcc.exe"]),
        (r"\\server\c#\gcc.exe", True, [r"\\server\c#\gcc.exe"]),
        ("ccache gcc -m64", False, ["ccache", "gcc", "-m64"]),
        (r"/opt/my\ tools/cc '-DA=b c'", False, ["/opt/my tools/cc", "-DA=b c"]),
        (" ", False, ["clang"]),
    ],
)
def test_the_compiler_setting_is_split_as_its_platform_would(
    monkeypatch, setting, windows, command
):
    monkeypatch.setattr(shutil, "which", lambda name: name if name in (GCC, "clang") else None)
    assert compiler_command(setting, windows) == command
