"""The jobs on a whole table. tests/jobs takes each of their ways through each metric."""

import pickle
import sys

import numpy as np
import pytest
from oracle import METRICS, all_distances, assert_same, gaussian, graph_recall, many_rows, nearest

from deltaemg import Cancelled, duplicates, join, knn_graph, pairs, sample_nearest

ROWS = gaussian(300, 6)


@pytest.mark.parametrize("metric", METRICS)
def test_each_job_against_brute_force(metric):
    apart = all_distances(ROWS, ROWS, metric)
    np.fill_diagonal(apart, np.inf)
    graph = knn_graph(ROWS, 4, metric=metric)
    assert_same(graph, (np.argsort(apart)[:, :4], np.sort(apart)[:, :4]))
    assert (graph.recall, graph.way) == (1, "exact")
    assert_same(join(ROWS[:9] + 1, ROWS, 2, metric=metric), nearest(ROWS, ROWS[:9] + 1, 2, metric))

    radius = np.sort(apart, axis=None)[599:601].mean()
    i, j, distance = pairs(ROWS, radius, metric=metric)
    np.testing.assert_array_equal((i, j), np.nonzero(np.triu(apart <= radius)))
    np.testing.assert_allclose(distance, apart[i, j], rtol=1e-5)
    kept = []
    for row, own in enumerate(apart):
        kept.append(next((o for o in range(row) if kept[o] == o and own[o] <= radius), row))
    assert duplicates(ROWS, radius, metric=metric).tolist() == kept
    rows, others, _ = sample_nearest(ROWS, metric=metric)
    assert others.tolist() == apart.argmin(1)[rows].tolist() and len(rows) == len(ROWS)


def test_a_large_table_is_approximated_at_the_promised_recall():
    rows = many_rows()
    graph = knn_graph(rows, 5, recall=0.9)
    assert graph.way == "refinement"
    assert 0.9 <= graph_recall(rows, graph.ids) == pytest.approx(graph.recall, abs=0.03)

    twins = np.vstack([rows, rows[:2000] + 1e-3])
    kept = duplicates(twins, 0.01, recall=0.9)
    assert kept.way == "clusters" and kept[: len(rows)].tolist() == list(range(len(rows)))
    assert np.mean(kept[len(rows) :] == np.arange(2000)) >= 0.9


def test_the_answers_keep_their_report_and_shape():
    joined = pickle.loads(pickle.dumps(join(ROWS[:2], ROWS, 3)))
    matrix = joined.to_sparse()
    assert joined.way == "exact" and matrix.shape == (2, 300) and matrix.nnz == 6
    assert matrix.indices.tolist() == joined.ids.ravel().tolist()
    assert knn_graph(ROWS[:3], 5).to_sparse("connectivity").sum() == 6
    for found in pairs(ROWS, 1), duplicates(ROWS, 1):
        assert pickle.loads(pickle.dumps(found)).recall == 1
    assert type(duplicates(ROWS, 1) == 0) is np.ndarray


def test_every_sort_of_source(tmp_path):
    files = [tmp_path / "a.npy", str(tmp_path / "b.npy")]
    np.save(files[0], ROWS[:100])
    np.save(files[1], ROWS[100:])
    for source in files, iter(np.array_split(ROWS, 7)), ROWS.tolist(), np.asfortranarray(ROWS):
        assert_same(knn_graph(source, 3), knn_graph(ROWS, 3))
    joined = join(files[1], files[0], metric="cosine", reading={"max_rows": 50})
    assert_same(joined, nearest(ROWS[:50], ROWS[100:150], 1, "cosine"))


def test_a_join_finds_the_coordinates_by_their_names(tmp_path):
    (tmp_path / "left.csv").write_text("y,x\n0.1,0.9\n")
    (tmp_path / "right.csv").write_text("x,y\n0.1,0.9\n0.9,0.1\n")
    assert join(tmp_path / "left.csv", tmp_path / "right.csv").ids.tolist() == [[1]]


def test_refusals():
    for message, options in {
        "alpha needs a graph": {"alpha": 1.1},
        "audit": {"audit": False},
        "files only": {"reading": {"max_rows": 1}},
        "the least that works": {"memory": "1MB"},
        "name one accuracy": {"recall": 0.9, "exact": True},
    }.items():
        with pytest.raises(ValueError, match=message):
            knn_graph(ROWS, **options)
    with pytest.raises(TypeError, match=r"reading=\{'columns'"):
        knn_graph("table.csv", columns="3-26")
    with pytest.raises(TypeError, match="client"):
        pairs(ROWS, 1, client=None)
    with pytest.raises(MemoryError, match=r"about \d+ pairs .* the budget is"):
        pairs(gaussian(3000, 2), 100, memory="20MB")
    with pytest.raises(Cancelled):
        knn_graph(many_rows(), exact=True, progress=lambda *_: False)


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_a_table_of_five_times_the_budget(tmp_path, run_python):
    # Fifty clumps, so that the work is the reading.
    rows = gaussian(50, 256)[np.arange(80_000) % 50]
    rows[:, 0] += np.arange(80_000) * 1e-6
    np.save(tmp_path / "rows.npy", rows)
    done = run_python(
        """
        peak = lambda: int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024
        left = np.array(np.load("rows.npy", mmap_mode="r")[500:505])
        bare = peak()
        options = {"memory": "16MB", "recall": 0.9}
        assert deltaemg.join(left, "rows.npy", **options).ids.ravel().tolist() == [*range(500, 505)]
        assert (deltaemg.duplicates("rows.npy", 1, **options) == np.arange(80_000) % 50).all()
        print(peak() - bare)
        """,
        cwd=tmp_path,
    )
    assert done.returncode == 0, done.stderr
    assert int(done.stdout) < 16e6 < rows.nbytes / 5
