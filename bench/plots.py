"""Recall against queries per second, and along streams of queries."""

import math
from pathlib import Path

import numpy as np

from bench.measure import Json

COLOURS = {
    "deltaemg recall=": "#7f0000",
    "deltaemg kind=quantized": "#d7191c",
    "deltaemg kind=graph": "#f28e2b",
    "SymphonyQG": "#2c7bb6",
    "hnswlib": "#444444",
    "FAISS-HNSW": "#59a14f",
    "FAISS-IVF": "#17becf",
    "USearch": "#9c755f",
    "ScaNN": "#9467bd",
    "RaBitQ-IVF": "#e377c2",
    "RaBitQ-HNSW": "#aec7e8",
    "LoRANN": "#bcbd22",
    "VSAG": "#1b7837",
    "NGT-QG": "#08306b",
    "Flat": "#999999",
}
TICKS = (0.8, 0.9, 0.95, 0.98, 0.99, 0.995)


def frontier(points: list[Json]) -> list[Json]:
    """The points that no other beats in both recall and time."""
    best: list[Json] = []
    for point in sorted(points, key=lambda point: point["seconds"]):
        if not best or point["recall"] > best[-1]["recall"]:
            best.append(point)
    return best


def draw(curves: dict[str, list[Json]], ks: list[int], path: Path) -> None:
    """A panel for each k and set, with each team at its best settings."""
    from matplotlib.figure import Figure
    from matplotlib.ticker import LogLocator

    panels = [(k, name) for k in ks for name in curves]
    columns = math.ceil(len(curves) / math.ceil(len(curves) / 4))
    rows = math.ceil(len(panels) / columns)
    figure = Figure(figsize=(max(4.0 * columns, 7), 3 * rows + 0.7), layout="constrained")
    legend: Json = {}
    for place, (k, name) in enumerate(panels):
        axes = figure.add_subplot(rows, columns, place + 1, xscale="log", yscale="log")
        for team, colour in COLOURS.items():
            own = (curve for curve in curves[name] if (curve["team"], curve["k"]) == (team, k))
            points = [p for curve in own for p in curve["points"] if p["recall"] > 0.7]
            is_default = team.endswith("recall=")  # A user cannot pick among these, so all show.
            best = points if is_default else frontier(points)
            misses = [max(1 - point["recall"], 1e-4) for point in best]
            speeds = [1 / point["seconds"] for point in best]
            if best and is_default:
                (legend[team],) = axes.plot(misses, speeds, "*", color=colour, ms=11, zorder=3)
            elif best and misses[0] < 1 - TICKS[-1]:  # It lies off the panel, so it is drawn level.
                (legend[team],) = axes.plot([1, misses[0]], speeds[:1] * 2, "--", color=colour)
            elif best:
                width = 2.2 if team.startswith("deltaemg") else 1.2
                (legend[team],) = axes.plot(misses, speeds, ".-", color=colour, lw=width)
        axes.set(title=f"{name}, k={k}", xlabel="recall", xlim=(0.2, 0.003))
        axes.set_xticks([1 - tick for tick in TICKS], [str(tick) for tick in TICKS])
        axes.tick_params(axis="x", which="minor", bottom=False, labelbottom=False)
        axes.yaxis.set_major_locator(LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:,.0f}")
        axes.tick_params(axis="y", which="minor", labelleft=False)
        axes.grid(alpha=0.3)
        if place % columns == 0:
            axes.set_ylabel("queries per second, one thread")
    names = [name.replace("kind=", "") for name in legend]
    figure.legend(legend.values(), names, loc="outside lower center", ncols=4, frameon=False)
    figure.savefig(path, dpi=90)


def draw_streams(streams: Json, path: Path, window: int = 300) -> None:
    """A panel for each stream: the recall of the latest queries, with and without the audit."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(4.0 * len(streams), 3.5), layout="constrained")
    panels = figure.subplots(1, len(streams), sharey=True)
    for axes, (name, stream) in zip(panels, streams.items(), strict=True):
        places = np.arange(len(stream["audited"]))
        axes.fill_between(
            places,
            0,
            1,
            where=stream["tightened"],
            color="#fde5d9",
            label="the audit has tightened",
        )
        for key, label, colour in (
            ("alone", "audit=False", "#444444"),
            ("audited", "default", "#d7191c"),
        ):
            means = np.convolve(stream[key], np.ones(window) / window, "valid")
            axes.plot(places[window - 1 :], means, color=colour, label=label)
        axes.axhline(0.99, color="#2c7bb6", linestyle="--", label="promised")
        axes.set(title=name, xlabel="query")
    panels[0].set(ylabel=f"recall of the last {window} queries")
    panels[0].set_ylim(min(np.mean(stream["alone"]) for stream in streams.values()) - 0.035, 1)
    figure.legend(
        *panels[0].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False
    )
    figure.savefig(path, dpi=90)
