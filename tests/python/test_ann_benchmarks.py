"""The adapter, placed in a stand-in for its hosts' package and called as their runners call it."""

import importlib
import itertools
import shutil
from pathlib import Path

import numpy as np
import pytest
import yaml
from oracle import nearest, recall

ADAPTER = Path(__file__).parents[2] / "examples" / "ann_benchmarks"


@pytest.fixture
def host(tmp_path, monkeypatch):
    algorithms = tmp_path / "ann_benchmarks" / "algorithms"
    shutil.copytree(ADAPTER, algorithms / "deltaemg")
    (algorithms / "base").mkdir()
    (algorithms / "base" / "module.py").write_text("class BaseANN: pass")
    monkeypatch.syspath_prepend(tmp_path)


@pytest.mark.parametrize(
    ("point_type", "name", "metric"),
    [
        ("float", "euclidean", "l2"),
        ("float", "angular", "cosine"),
        ("float", "ip", "ip"),
        ("uint8", "euclidean", "l2"),
        ("int8", "cosine", "cosine"),
    ],
)
def test_every_setting_runs(host, base, queries, point_type, name, metric):
    if point_type != "float":
        middle, scale = (
            128 * (point_type == "uint8"),
            127 / max(abs(base).max(), abs(queries).max()),
        )
        base, queries = ((rows * scale + middle).astype(point_type) for rows in (base, queries))
    (config,) = yaml.safe_load((ADAPTER / "config.yml").read_text())[point_type]["any"]
    adapter = getattr(importlib.import_module(config["module"] + ".module"), config["constructor"])

    truth = nearest(base[:500], queries, 10, metric)[0]
    group = config["run_groups"]["base"]
    names = []
    for arguments in itertools.product(*group["args"]):
        algorithm = adapter(name, *arguments)
        algorithm.fit(base[:500])
        for (target,) in itertools.product(*group["query_args"]):
            algorithm.set_query_arguments(target)
            algorithm.batch_query(queries, 10)
            assert recall(algorithm.get_batch_results(), truth) >= target - 0.02
            assert (algorithm.query(queries[0], 10) == algorithm.get_batch_results()[0]).all()
            names.append(str(algorithm))
    assert len(set(names)) == len(names)

    algorithm.fit_ood(base, queries, None)
    assert algorithm.index.info()["calibration"]["user_queries"]


@pytest.mark.parametrize("n", [3, 20, 30, 50])
def test_rows_and_queries_of_zeros_under_the_cosine(host, base, queries, n):
    rows, asked = base[:30].copy(), queries[:4].copy()
    rows[[0, 7, 8]] = asked[1] = 0
    adapter = importlib.import_module("ann_benchmarks.algorithms.deltaemg.module").DeltaEMG
    algorithm = adapter("angular", "quantized", 32)
    algorithm.fit_ood(rows, asked, None)
    algorithm.batch_query(asked, n)
    lengths = np.outer(np.linalg.norm(asked, axis=1), np.linalg.norm(rows, axis=1))
    truth = np.argsort(1 - asked @ rows.T / np.maximum(lengths, 1e-30), kind="stable")[:, :n]
    assert algorithm.get_batch_results().tolist() == truth.tolist()
    assert [algorithm.query(query, n).tolist() for query in asked] == truth.tolist()
