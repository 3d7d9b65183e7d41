"""Runs the paper's experiments, resumably, and draws a figure and a table for each."""

import argparse
import json
import sys
from dataclasses import asdict
from pathlib import Path

from bench import builds, datasets
from bench.contenders import DeltaEmg
from bench.paper import charts, errors, speeds
from bench.paper.charts import Chart
from bench.promises import KINDS

EXPERIMENTS = {
    "1-2": speeds.against_baselines,
    "3-4": speeds.build_options,
    "5": errors.distance_counts,
    "6-7": errors.local_optima,
    "8": speeds.scale,
    "9": speeds.ablations,
}
SETS_FOR_SCALE = ["photo-sift", "generated:10000000"]


def charts_of(name: str, source: str, folder: Path, options: argparse.Namespace) -> list[Chart]:
    """Those that this build of deltaemg has made before, or else new ones."""
    path = folder / f"exp-{name}-{datasets.name_of(source)}.json"
    version = " ".join([builds.version(DeltaEmg("quantized")), *options.kinds])
    if not path.exists() or json.loads(path.read_text())["version"] != version:
        print(f"{source}: Exp {name}", file=sys.stderr, flush=True)
        setup = speeds.Setup(source, datasets.load(source), options.quick, tuple(options.kinds))
        made = EXPERIMENTS[name](setup)
        path.write_text(json.dumps({"version": version, "charts": list(map(asdict, made))}))
    return [Chart(**chart) for chart in json.loads(path.read_text())["charts"]]


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m bench.paper", description=__doc__)
    parser.add_argument("sets", nargs="*", help=datasets.SOURCES)
    parser.add_argument("--quick", action="store_true", help="a tiny set and few settings")
    parser.add_argument("--only", nargs="+", choices=EXPERIMENTS, default=list(EXPERIMENTS))
    parser.add_argument(
        "--kinds", nargs="+", choices=KINDS, default=KINDS, help="in Exp 3, 4, 8, 9"
    )
    parser.add_argument("--out", type=Path, help="the folder for results, tables and figures")
    options = parser.parse_args()
    folder = options.out or datasets.CACHE / ("quick-paper" if options.quick else "paper")
    folder.mkdir(parents=True, exist_ok=True)

    for name in options.only:
        usual = SETS_FOR_SCALE if name == "8" else ["fashion", "glosses", "photo-sift"]
        usual = [*usual, "topics"] if name == "5" else usual
        sources = options.sets or (["generated:2000"] if options.quick else usual)
        made = {datasets.name_of(s): charts_of(name, s, folder, options) for s in sources}
        charts.draw(made, folder / f"exp-{name}.png")
        tables = (chart.table(title) for title, own in made.items() for chart in own)
        (folder / f"exp-{name}.md").write_text("\n".join(tables))
    print(f"The figures and tables are in {folder}")


if __name__ == "__main__":
    main()
