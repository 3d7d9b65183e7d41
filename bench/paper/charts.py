"""What an experiment yields, and how it is drawn and tabulated."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from bench import report


@dataclass
class Chart:
    """Named series of (x, y). Where x is a name, they are drawn as bars."""

    x: str
    y: str
    series: dict[str, list[tuple[Any, float]]] = field(default_factory=dict)
    log: str = ""  # The axes with a log scale: "x", "y" or "xy".

    def add(self, name: str, x: Any, y: float) -> None:
        """Append a point."""
        self.series.setdefault(name, []).append((x, y))

    @property
    def has_bars(self) -> bool:
        """Whether x holds names."""
        return any(isinstance(x, str) for points in self.series.values() for x, _ in points)

    def table(self, title: str) -> str:
        """Every point, in Markdown."""
        body: list[list[object]] = [
            [name, x if isinstance(x, str) else f"{x:.4g}", f"{y:.4g}"]
            for name, points in self.series.items()
            for x, y in points
        ]
        return report.markdown(title, ["Series", self.x, self.y], body)

    def draw(self, axes: Any) -> None:
        """Onto Matplotlib's axes."""
        for name, points in self.series.items():
            xs, ys = zip(*points, strict=True)
            if self.has_bars:
                axes.bar_label(axes.barh(xs, ys), fmt="%.5g", fontsize=8)
            else:
                axes.plot(xs, ys, ".-", label=name)
        if self.has_bars:
            axes.set(xlabel=self.y)
            axes.margins(x=0.2)
            axes.invert_yaxis()
        elif self.series:
            axes.set(xlabel=self.x, ylabel=self.y, **{f"{axis}scale": "log" for axis in self.log})
            axes.grid(alpha=0.3)
            axes.legend(fontsize=7, loc="upper left", bbox_to_anchor=(1, 1), frameon=False)


def draw(charts: dict[str, list[Chart]], path: Path) -> None:
    """One figure, with a column for each set."""
    from matplotlib.figure import Figure

    rows = max(map(len, charts.values()))
    figure = Figure(figsize=(6 * len(charts), 3.6 * rows), layout="constrained")
    grid = figure.subplots(rows, len(charts), squeeze=False)
    for column, (name, own) in zip(grid.T, charts.items(), strict=True):
        for axes, chart in zip(column, own, strict=False):
            chart.draw(axes)
            axes.set_title(name)
    figure.savefig(path, dpi=80)
