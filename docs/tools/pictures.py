"""Draw every picture of the manual. From the repository's root:

    python -m docs.tools.pictures [tutorial] [report] [williams-otto]

It needs the extra `test`, and Chromium for the report.
"""

import base64
import contextlib
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image

import rtoloop as rl
from tests.experiments.results.report.browser import chromium
from tests.test_docs import BLOCK

DOCS = Path(__file__).resolve().parents[1]
_WIDEST, _COLOURS = 1200, 128
"""In pixels, and in a picture's palette. They keep the files small."""
_END_OF_THE_LOSS_CHARTS = "document.querySelectorAll('figure')[1].getBoundingClientRect().bottom"


def tutorial() -> list[Path]:
    """Follow the page, whose own code draws its pictures."""
    namespace: dict[str, object] = {}
    for file, skipped, language, text in BLOCK.findall((DOCS / "tutorial.md").read_text("utf-8")):
        if file:
            Path(file).write_text(text, encoding="utf-8")
        elif language == "python" and not skipped:
            exec(text, namespace)
        elif language == "sh" and not skipped:
            for line in text.splitlines():
                subprocess.run([sys.executable, "-m", *shlex.split(line)], check=True)
    return sorted(Path().glob("tutorial-*.png"))


def report() -> list[Path]:
    """The top of the report of `rtoloop run btx`."""
    rl.run("btx").save("btx")
    with chromium(Path("profile").resolve()) as tab:
        tab.open(Path("btx/report.html"))
        box = tab.value("document.body.getBoundingClientRect().toJSON()")
        height = tab.value(_END_OF_THE_LOSS_CHARTS)
        clip = {"x": box["x"], "y": 0, "width": box["width"], "height": height, "scale": 1}
        shot = tab.call("Page.captureScreenshot", clip=clip, captureBeyondViewport=True)
    Path("report.png").write_bytes(base64.b64decode(shot["data"]))
    return [Path("report.png")]


def williams_otto() -> list[Path]:
    """The paths of the strategies over the profit's contours."""
    rl.run("williams-otto", {"duration": "8 h"}).save("williams-otto")
    rl.report("williams-otto", png=True)
    return [Path("williams-otto/paths.png").rename("williams-otto.png")]


def keep(picture: Path) -> None:
    with Image.open(picture) as image:
        image.thumbnail((_WIDEST, image.height), Image.Resampling.LANCZOS)
        small = image.convert("RGB").quantize(_COLOURS, Image.Quantize.FASTOCTREE)
    small.save(DOCS / picture.name, optimize=True)
    print(f"docs/{picture.name}")


def main(names: list[str]) -> None:
    drawers = {"tutorial": tutorial, "report": report, "williams-otto": williams_otto}
    if unknown := set(names) - set(drawers):
        sys.exit(f"There is no picture {', '.join(unknown)}: choose from {', '.join(drawers)}.")
    for name in names or drawers:
        scratch = tempfile.TemporaryDirectory(ignore_cleanup_errors=True)
        with scratch, contextlib.chdir(scratch.name):
            for picture in drawers[name]():
                keep(picture)


if __name__ == "__main__":
    main(sys.argv[1:])
