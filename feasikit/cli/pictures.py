"""The files that `--plot` writes."""

from collections.abc import Sequence
from pathlib import Path

from feasikit.comparing.comparison import Comparison
from feasikit.errors import ModelError
from feasikit.extras import optional
from feasikit.plotting import profiles
from feasikit.plotting.entry_point import plot
from feasikit.plotting.geometry import distances_from_compromise
from feasikit.plotting.view import Coordinate
from feasikit.result import Result


class Picture:
    """Made before the work starts, so that a bad path or a missing extra wastes none of it."""

    def __init__(self, path: str) -> None:
        self._path = Path(path)
        self._figure = optional("matplotlib.figure", "plot").Figure(layout="constrained")
        formats = self._figure.canvas.get_supported_filetypes()
        if self._path.suffix[1:].lower() not in formats:
            raise ModelError(f"{path} names no image format. End it in .png, .svg or .pdf.")
        if not self._path.parent.is_dir():
            raise ModelError(f"The folder of {path} does not exist. Create it first.")

    def save_result(self, result: Result, coordinates: Sequence[Coordinate] | None) -> None:
        kinds = ["sets"]
        if distances_from_compromise(result):
            kinds.append("distances")
        if result.iterations > 1:
            kinds.append("convergence")
        self._figure.set_size_inches(5.5 * len(kinds), 4.5)
        panels = self._figure.subplots(1, len(kinds), squeeze=False)[0]
        for kind, ax in zip(kinds, panels, strict=True):
            plot(result, kind=kind, ax=ax, coordinates=coordinates)  # type: ignore[arg-type]
        self._figure.savefig(self._path, dpi=130)

    def save_profile(self, comparison: Comparison, measures: Sequence[str]) -> None:
        methods = len(comparison.profile())
        is_many = methods > profiles.MOST_TOGETHER
        width, height = profiles.size_of_panels(methods) if is_many else (7, 4.8)
        self._figure.set_size_inches(width * len(measures), height)
        panels = self._figure.subplots(1, len(measures), squeeze=False)[0]
        for by, ax in zip(measures, panels, strict=True):
            plot(comparison, ax=ax, by=by)  # type: ignore[arg-type]
        self._figure.savefig(self._path, dpi=130)
