"""Draws the README's plot from the first table of docs/benchmarks.md: python -m bench.headline"""

from itertools import takewhile
from pathlib import Path

DOCS = Path(__file__).parents[1] / "docs"


def first_table(page: str) -> list[dict[str, str]]:
    """Its rows, each by the columns' names."""
    lines = takewhile(bool, page[page.index("\n|") + 1 :].splitlines())
    names, _, *rows = ([cell.strip() for cell in line.split("|")[1:-1]] for line in lines)
    return [dict(zip(names, row, strict=True)) for row in rows]


def main() -> None:
    from matplotlib.figure import Figure

    rows = first_table((DOCS / "benchmarks.md").read_text("utf-8"))
    leads = [float(row["Lead"].rstrip("×")) for row in rows]
    figure = Figure(figsize=(8.5, 1 + 0.33 * len(rows)), layout="constrained")
    axes = figure.add_subplot(xscale="log", xlim=(min(*leads, 1) / 1.3, 20 * max(leads)))
    colours = ["#2c7bb6" if lead >= 1 else "#d7191c" for lead in leads]
    axes.barh([row["Task"] for row in rows], [lead - 1 for lead in leads], left=1, color=colours)
    for place, (row, lead) in enumerate(zip(rows, leads, strict=True)):
        label = f"{row['Lead']} {row['Fastest peer']}"
        axes.text(1.04 * max(lead, 1), place, label, va="center")
    axes.axvline(1, color="black", linewidth=1)
    axes.set_xticks([1], ["as fast"])
    axes.minorticks_off()
    axes.invert_yaxis()
    axes.spines[["top", "right", "left"]].set_visible(False)
    figure.suptitle("deltaemg's speed over the fastest peer's, on a log scale")
    figure.savefig(DOCS / "leads.png", dpi=100)


if __name__ == "__main__":
    main()
