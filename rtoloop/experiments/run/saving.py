"""A result that takes the copies of the user's files along when it is saved."""

from pathlib import Path

from rtoloop.experiments.results.result import Result
from rtoloop.experiments.results.storage import require_free
from rtoloop.experiments.spec.user_files.copies import pass_on_copies


class ResultWithFiles(Result):
    def save(self, folder: str | Path, *, report: bool = True) -> None:
        """Write the result folder, with its report. It must not hold anything yet."""
        require_free(Path(folder))
        try:
            super().save(folder, report=report)
        finally:  # The numbers are saved even if Ctrl-C stops the drawing of the report.
            if Path(folder, "summary.json").is_file():
                pass_on_copies(self._folder, Path(folder))
