"""ShardedIndex and the jobs on a real cluster of two worker processes, on loopback."""

import asyncio
import multiprocessing
import multiprocessing.forkserver
import os
import re
import signal
import stat
import time
from concurrent.futures import ThreadPoolExecutor

import dask
import dask.array as da
import h5py
import numpy as np
import pytest
from dask.sizeof import sizeof
from distributed import Client, KilledWorker, LocalCluster, Status
from oracle import (
    PROMISE,
    SLACK,
    assert_same,
    drift,
    gaussian,
    graph_recall,
    many_rows,
    nearest,
    recall,
    walked,
)

from deltaemg import Cancelled, Filter, Index, join, knn_graph, read_vector_file
from deltaemg.dask import ShardedIndex, _jobs

FEW, QUERIES = gaussian(200), gaussian(20, seed=1)


def local_cluster(**options):
    # Even without a dashboard, the scheduler serves status pages, by default on a fixed port.
    pages = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    loopback = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": pages}
    return LocalCluster(protocol="tcp", threads_per_worker=1, **loopback, **options)


@pytest.fixture(scope="module")
def client():
    settings = {
        "distributed.worker.multiprocessing-method": "forkserver",
        "distributed.worker.memory.pause": False,  # Else it would resume what a test pauses.
        "distributed.scheduler.work-stealing-interval": "100ms",
        "distributed.worker.profile.enabled": False,  # It would sample a hundred times a second.
        # Else the cluster closes a nanny whose worker is down 15 s after an earlier death.
        "distributed.deploy.lost-worker-timeout": "1h",
    }
    # Many tests kill workers, and a forked one need not import all this again.
    modules = ["deltaemg.dask", "distributed.http.worker.prometheus", "pytest"]
    multiprocessing.set_forkserver_preload(modules)
    multiprocessing.forkserver.ensure_running()
    with (
        dask.config.set(settings),
        local_cluster(n_workers=2) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.fixture(autouse=True)
def whole_cluster(client):
    wait_until(lambda: len(client.cluster.scheduler.running) == 2)


@pytest.fixture(scope="class")
def shared(client, base):
    """It must not outlive these tests: Dask would build it again whenever a worker died."""
    return ShardedIndex.build(da.from_array(base, chunks=(700, 8)), shards=2, client=client)


@pytest.fixture
def sharded(client, whole_cluster):
    return ShardedIndex.build(FEW, shards=2, client=client)


@pytest.fixture
def patch_workers(client):
    """Replaces a method of Index on the workers, by what `wrap` makes of the original."""

    def patch(name, wrap, workers=None):
        def apply(dask_worker):
            vars(dask_worker).setdefault("originals", {}).setdefault(name, vars(Index)[name])
            setattr(Index, name, wrap(getattr(Index, name)))

        client.run(apply, workers=workers)

    def undo(dask_worker):
        for name, original in vars(dask_worker).pop("originals", {}).items():
            setattr(Index, name, original)

    yield patch
    client.run(undo)


@pytest.fixture
def kill_in(client, patch_workers, monkeypatch):
    """These workers die in their next call of a method. None restarts before all are dead."""

    def arm(name, *victims):
        monkeypatch.setattr("deltaemg.dask._cluster._SECONDS_BETWEEN_CHECKS", 0.05)
        for nanny in client.cluster.workers.values():

            async def restart(instantiate=nanny.instantiate):
                while client.cluster.scheduler.workers.keys() & set(victims):
                    await asyncio.sleep(0.01)
                return await instantiate()

            monkeypatch.setattr(nanny, "instantiate", restart)
        patch_workers(
            name, lambda _: lambda *_, **__: os.kill(os.getpid(), signal.SIGKILL), victims
        )

    return arm


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


def homes(client, sharded):
    holders = client.who_has([shard.index for shard in sharded._shards])
    return [worker for shard in sharded._shards for worker in holders[shard.index.key]]


def on_shards(client, sharded, task):
    pairs = zip(sharded._shards, homes(client, sharded), strict=True)
    return client.gather([client.submit(task, s.index, workers=[w], pure=False) for s, w in pairs])


def assert_holds(sharded, rows):
    assert len(sharded) == len(rows)
    assert_same(sharded.search(QUERIES, exact=True), nearest(rows, QUERIES, 10))


def forbid(patch_workers, *names):
    def refuse(*_, **__):
        raise AssertionError("a shard was copied")

    for name in names:
        patch_workers(name, lambda _: refuse)


class TestSearch:
    def test_the_promises_survive_the_merge(self, client, shared, base, queries):
        assert (len(shared), shared.dim, len(set(homes(client, shared)))) == (2000, 16, 2)
        truth = nearest(base, queries, 10)
        exact = shared.search(queries, exact=True)
        assert_same(exact, truth)
        assert (exact.error_bound == 0).all() and exact.stats["scanned"] == 2 * len(queries)
        assert recall(shared.search(queries, recall=0.9).ids, truth[0]) >= 0.9
        likely = shared.search(queries, max_error=0.02, confidence=0.9)
        assert (likely.distances <= 1.02 * truth[1]).all(axis=1).mean() >= 0.9
        proven = shared.search(queries, max_error=0.1, prove=True)
        assert (proven.distances <= (1.000001 + proven.error_bound[:, None]) * truth[1]).all()
        assert (proven.error_bound <= np.float32(0.1)).all()

    def test_the_shards_share_the_risk_of_max_error(self, shared, queries, monkeypatch):
        asked, call = [], type(shared._shards[0]).call
        monkeypatch.setattr(
            "deltaemg.dask._index._Shard.call", lambda *a: asked.append(a[-1]) or call(*a)
        )
        shared.search(queries, max_error=0.02, confidence=0.9)
        assert [options["confidence"] for options in asked] == pytest.approx([0.95, 0.95])

    def test_shapes_filters_and_batches(self, shared, base, queries, monkeypatch):
        assert shared.search(queries[0], 3).ids.shape == (3,)
        assert shared.search(queries[:0], 3).ids.shape == (0, 3)
        assert shared.search(base[5], 3, allow=iter([5, 8])).ids.tolist() == [5, 8, -1]
        monkeypatch.setattr("deltaemg.dask._index._BATCH_BYTES", 5000)
        result = shared.search(queries, allow=Filter(range(100)), exact=True)
        assert_same(result, nearest(base[:100], queries, 10))
        with pytest.raises(ValueError, match="alpha"):
            shared.search(queries, alpha=0.5)


def test_the_audit_lives_on_in_the_shards(client, tmp_path, monkeypatch):
    base, like, unlike, truth = drift()
    # The merge would hide part of a shortfall, so deal all the true neighbours to the first shard.
    rows, truth = np.hstack([base, -base]).reshape(-1, base.shape[1]), 2 * truth
    sharded = ShardedIndex.build(rows, shards=2, client=client, candidates=64)
    unaudited = sharded.search(unlike, recall=PROMISE, audit=False)
    assert walked(unaudited) and recall(unaudited.ids, truth) < PROMISE - SLACK
    assert sharded.audit() == {"queries": 0, "checked": 0, "recall": None, "tightened": False}
    sharded.search(like, recall=PROMISE)
    assert (sharded.audit()["queries"], sharded.audit()["tightened"]) == (len(like), False)

    monkeypatch.setattr("deltaemg.dask._index._BATCH_BYTES", unlike.nbytes // 2)
    assert recall(sharded.search(unlike, recall=PROMISE).ids, truth) >= PROMISE - SLACK
    audit = sharded.audit()
    assert (audit["queries"], audit["tightened"]) == (len(like) + len(unlike), True)
    own = on_shards(client, sharded, lambda shard: shard.index.audit())
    assert [each["queries"] for each in own] == [audit["queries"]] * 2
    recalls, checked = ([each[key] for each in own] for key in ("recall", "checked"))
    assert audit["checked"] == sum(checked)
    assert audit["recall"] == pytest.approx(np.average(recalls, weights=checked))

    sharded.remove([0, 1])
    sharded.save(tmp_path)
    assert sharded.audit() == audit
    assert ShardedIndex.load(tmp_path, client=client, mmap=True).audit()["tightened"]
    sharded.calibrate()
    assert (sharded.audit()["queries"], sharded.audit()["tightened"]) == (0, False)
    with pytest.raises(ValueError, match="audit"):
        sharded.search(like, audit="sometimes")


def test_a_file_for_an_unknown_distance_needs_a_metric(client, tmp_path):
    with h5py.File(tmp_path / "bits.hdf5", "w") as file:
        file.attrs["distance"], file["train"] = "hamming", FEW
    with pytest.raises(ValueError, match="hamming"):
        ShardedIndex.build(tmp_path / "bits.hdf5", client=client, shards=2)
    assert (
        len(ShardedIndex.build(tmp_path / "bits.hdf5", client=client, shards=2, metric="l2")) == 200
    )


def test_ties_go_to_the_smaller_id_even_with_empty_shards(client):
    sharded = ShardedIndex.build(np.ones((3, 2)), [2**62, 9, 4], shards=4, client=client)
    result = sharded.search([0, 0], 4, exact=True)
    assert result.ids.tolist() == [4, 9, 2**62, -1] and result.error_bound == 0


def test_vectors_that_workers_make_never_reach_the_client(client):
    here = os.getpid()

    def make(block):
        assert os.getpid() != here
        return gaussian(len(block), seed=block[0])

    rows = da.arange(200, chunks=100)
    vectors = rows.map_blocks(make, new_axis=1, chunks=(100, 16), meta=np.empty((0, 0), "f4"))
    sharded = ShardedIndex.build(vectors, rows * 3, shards=3, client=client, metric="cosine")
    assert sharded.search(gaussian(1, seed=100), 1, exact=True).ids == 300


def test_chunks_of_unknown_size(client):
    rows, ids = da.from_array(FEW, chunks=(70, 8)), da.arange(200, chunks=70)
    sharded = ShardedIndex.build(rows[ids < 150], ids[ids < 150], shards=2, client=client)
    assert_holds(sharded, FEW[:150])


def test_build_from_files(client, base, queries, tmp_path):
    paths = [tmp_path / "a.npy", tmp_path / "b.npy"]
    for path, part in zip(paths, np.split(base[:500], [123]), strict=True):
        np.save(path, part)
    sharded = ShardedIndex.build(paths, shards=3, client=client)
    assert_same(sharded.search(queries, exact=True), nearest(base[:500], queries, 10))

    (tmp_path / "c.csv").write_text("id,x,y\n70,0.5,0.5\n30,2.5,0.5\n")
    with_ids = ShardedIndex.build(tmp_path / "c.csv", shards=2, client=client)
    assert with_ids.search([2, 0], 2).ids.tolist() == [30, 70]
    with pytest.raises(ValueError, match="differ"):
        ShardedIndex.build([*paths, tmp_path / "c.csv"], shards=2, client=client)


@pytest.mark.parametrize(
    ("options", "named"),
    [
        ({"ids": [1, 1, 2]}, "more than once"),
        ({"ids": [1, 2]}, "2 ids for 3"),
        ({"shards": 0}, "shards"),
        ({"metric": "cosine"}, "shard 1"),
    ],
)
def test_a_bad_build_is_refused(client, options, named):
    with pytest.raises(ValueError, match=named):
        ShardedIndex.build([[1, 2], [0, 0], [3, 4]], **{"shards": 2, **options}, client=client)


def test_add_replace_remove_save_and_load(client, sharded, queries, tmp_path):
    vectors = np.vstack([FEW, gaussian(50, seed=2)])
    assert sharded.add(vectors[200:]).tolist() == list(range(200, 250))
    vectors[[3, 4, 5]] = queries[:3]
    sharded.add(queries[:3], [3, 4, 5])
    sharded.save(tmp_path)
    assert sharded.remove([*range(240, 260), 240]) == 10
    sharded.calibrate(queries)
    sharded.save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 3

    loaded = ShardedIndex.load(tmp_path, client=client, mmap=True)
    for each in sharded, loaded:
        assert_holds(each, vectors[:240])
    assert loaded.add(queries[9]).tolist() == [250]
    assert Index.load(next(tmp_path.glob("0-*"))).info()["calibration"]["user_queries"]


def test_an_add_that_fails_on_one_shard_changes_none(sharded):
    rows = QUERIES[:2].copy()
    rows[1, 0] = np.nan
    with pytest.raises(ValueError, match="shard"):
        sharded.add(rows)
    with pytest.raises(TypeError, match="set"):
        sharded.add(QUERIES[:2], {5000, 4000})
    assert_holds(sharded, FEW)


def test_saving_again_keeps_the_modes(sharded, tmp_path):
    sharded.save(tmp_path)
    modes = {"0": 0o600, "1": 0o440, "m": 0o660}
    for path in tmp_path.iterdir():
        path.chmod(modes[path.name[0]])
    sharded.save(tmp_path)
    kept = [(path.name[0], stat.S_IMODE(path.stat().st_mode)) for path in tmp_path.iterdir()]
    assert sorted(kept) == list(modes.items())


def test_searches_from_many_threads_move_no_shard(client, sharded, patch_workers):
    def slowly(search):
        return lambda *arguments, **keywords: time.sleep(0.1) or search(*arguments, **keywords)

    def fetched(dask_worker):
        return dask_worker.state.transfer_incoming_count_total

    before = homes(client, sharded)
    # A queue on one worker beside an idle one is what makes Dask move tasks.
    patch_workers("search", slowly, before[:1])
    transfers = client.run(fetched)
    with ThreadPoolExecutor(8) as pool:
        list(pool.map(lambda _: assert_holds(sharded, FEW), range(8)))
    assert (homes(client, sharded), client.run(fetched)) == (before, transfers)


def test_save_keeps_the_very_shards(client, sharded, tmp_path, patch_workers):
    def identity(shard):
        return os.getpid(), id(shard.index)

    before = on_shards(client, sharded, identity)
    forbid(patch_workers, "serialize", "load")
    for _ in range(2):
        sharded.save(tmp_path)
        assert on_shards(client, sharded, identity) == before


@pytest.mark.parametrize("mmap", [False, True])
def test_dask_knows_the_sizes_and_spills_by_name(client, sharded, tmp_path, patch_workers, mmap):
    def sizes(index):
        known = client.nbytes(summary=False)
        return [known[shard.index.key] for shard in index._shards]

    def spill(dask_worker, keys):
        for key in dask_worker.data.fast.keys() & keys:
            dask_worker.data.fast.evict(key)
        return len(dask_worker.data.slow.keys() & keys)

    true = on_shards(client, sharded, lambda shard: shard.index.nbytes)
    assert sizes(sharded) == pytest.approx(true, abs=1000) and min(true) > 20_000
    sharded.save(tmp_path)
    loaded = ShardedIndex.load(tmp_path, client=client, mmap=mmap)
    true = on_shards(client, loaded, lambda shard: 0 if mmap else shard.index.nbytes)
    assert sizes(loaded) == pytest.approx(true, abs=1000) and len(set(homes(client, loaded))) == 2

    forbid(patch_workers, "serialize")
    keys = {shard.index.key for index in (sharded, loaded) for shard in index._shards}
    assert sum(client.run(spill, keys=keys).values()) == 4
    assert_holds(sharded, FEW)
    assert_holds(loaded, FEW)
    assert on_shards(client, loaded, lambda shard: shard.index.info()["mapped"]) == [mmap] * 2


def test_dask_knows_the_size_of_a_vector_file(tmp_path):
    np.save(tmp_path / "rows.npy", FEW)
    assert sizeof(read_vector_file(tmp_path / "rows.npy")) == FEW.nbytes


CALLS = {
    "build": lambda index, _, **k: index.build(FEW, shards=2, client=index._client, **k),
    "load": lambda index, folder, **k: index.load(folder, client=index._client, **k),
    "save": lambda index, folder, **k: index.save(folder, **k),
    "search": lambda index, _, **k: index.search(QUERIES, **k),
    "add": lambda index, _, **k: index.add(gaussian(2, seed=2), **k),
    "remove": lambda index, _, **k: index.remove([198, 199], **k),
    "calibrate": lambda index, _, **k: index.calibrate(QUERIES, **k),
}


@pytest.mark.parametrize("name", CALLS)
def test_progress_rises_to_one_and_can_cancel(sharded, tmp_path, name):
    sharded.save(tmp_path)
    files = sorted(tmp_path.iterdir())
    with pytest.raises(TypeError, match="progress"):
        CALLS[name](sharded, tmp_path, progress="yes")
    with pytest.raises(Cancelled):
        CALLS[name](sharded, tmp_path, progress=lambda _, fraction: fraction < 1)
    assert sorted(tmp_path.iterdir()) == files
    assert_holds(sharded, FEW)
    seen = []
    CALLS[name](sharded, tmp_path, progress=lambda _, fraction: seen.append(fraction))
    assert seen == sorted(seen) and seen[0] < seen[-1] == 1


def test_workers_report_and_stop_when_cancelled(client, sharded, patch_workers, capsys):
    def endless(*_, progress, **__):
        while progress("halfway", 0.5):
            time.sleep(0.01)
        raise Cancelled

    def slowly(search):  # The bar waits a moment before it first draws.
        return lambda *arguments, **keywords: time.sleep(0.4) or search(*arguments, **keywords)

    patch_workers("search", slowly)
    sharded.search(QUERIES, progress=True)
    assert re.search(r"\[[=> ]+\] \d+%.*\r +\r", capsys.readouterr().err)
    patch_workers("calibrate", lambda _: endless)
    with pytest.raises(Cancelled):
        sharded.calibrate(progress=lambda *report: report != ("halfway", 0.5))
    assert_holds(sharded, FEW)  # Each worker has one thread, so it must have stopped.


@pytest.mark.parametrize("saved", [False, True])
def test_a_worker_dies_in_mid_search(client, sharded, tmp_path, kill_in, saved):
    if saved:
        sharded.save(tmp_path)
    sharded.remove(range(190, 200))
    victim = homes(client, sharded)[0]
    kill_in("search", victim)
    assert_holds(sharded, FEW[:190])
    assert victim not in client.nthreads()


@pytest.mark.parametrize("name", ["build", "load", "save", "search", "add"])
def test_all_workers_die_in_mid_call(client, sharded, tmp_path, kill_in, name):
    if name in ("load", "search"):  # The others must go back to the input.
        sharded.save(tmp_path)
    victims = set(client.nthreads())
    kill_in(name, *victims)
    result = CALLS[name](sharded, tmp_path)
    assert not victims & client.nthreads().keys()
    if name == "search":
        assert recall(result.ids, nearest(FEW, QUERIES, 10)[0]) >= 0.99
    if name == "save":
        result = ShardedIndex.load(tmp_path, client=client)
    rows = np.vstack([FEW, gaussian(2, seed=2)]) if name == "add" else FEW
    assert_holds(result if isinstance(result, ShardedIndex) else sharded, rows)


def test_indexes_share_no_task_that_deaths_could_fail_for_both(client, sharded):
    def lineage(index):
        tasks, keys = client.cluster.scheduler.tasks, set()
        waiting = [tasks[shard.index.key] for shard in index._shards]
        while waiting:
            keys.add((task := waiting.pop()).key)
            waiting += task.dependencies
        return keys

    ours, theirs = lineage(sharded), lineage(ShardedIndex.build(FEW, shards=2, client=client))
    assert len(ours) > 4
    assert not ours & theirs


def test_a_call_that_kills_its_workers_gives_up(client, sharded, kill_in):
    kill_in("search", homes(client, sharded)[0])
    impatient = {"distributed.scheduler.allowed-failures": 0}
    with dask.config.set(impatient), pytest.raises(KilledWorker, match="search"):
        sharded.search(QUERIES)
    assert_holds(sharded, FEW)


def test_no_save_deletes_what_a_live_index_needs(client, sharded, tmp_path, kill_in):
    sharded.save(tmp_path)
    loaded = ShardedIndex.load(tmp_path, client=client)
    loaded.remove(range(190, 200))
    sharded.remove(range(100, 200))
    for _ in range(2):
        sharded.save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 5
    kill_in("search", homes(client, loaded)[0])
    assert_holds(loaded, FEW[:190])
    del loaded
    sharded.save(tmp_path)
    assert len(list(tmp_path.iterdir())) == 3


def test_a_shard_that_cannot_come_back_fails_the_search(client, sharded, tmp_path, kill_in):
    sharded.save(tmp_path)
    next(tmp_path.glob("0-*")).unlink()
    kill_in("search", *set(homes(client, sharded)))
    for _ in range(2):
        with pytest.raises(FileNotFoundError):
            sharded.search(QUERIES)


def test_a_shard_whose_input_changed_fails_every_call(client, tmp_path, kill_in):
    path = tmp_path / "rows.npy"
    np.save(path, gaussian(50))
    sharded = ShardedIndex.build(path, shards=2, client=client, reading={"max_rows": 40})
    assert len(sharded) == 40
    wait_until(lambda: not re.search("read|getitem|join", str(list(client.has_what().values()))))
    np.save(path, gaussian(50, seed=1))
    kill_in("search", homes(client, sharded)[0])
    for call in lambda: sharded.search(gaussian(1)), lambda: sharded.remove([1]):
        with pytest.raises(OSError, match="input has changed"):
            call()


def test_a_worker_that_stays_paused_fails_the_search(client, sharded, monkeypatch):
    def set_status(dask_worker, status):
        dask_worker.status = status

    before = homes(client, sharded)
    client.run(set_status, status=Status.paused, workers=before[:1])
    try:
        wait_until(lambda: len(client.cluster.scheduler.running) == 1)
        with monkeypatch.context() as patch, pytest.raises(ConnectionError, match=before[0]):
            patch.setattr("deltaemg.dask._cluster._SECONDS_STALLED", 0)
            sharded.search(QUERIES)
    finally:
        client.run(set_status, status=Status.running)
    assert_holds(sharded, FEW)
    assert homes(client, sharded) == before


def test_an_input_that_no_worker_may_make_fails_the_build(client, monkeypatch):
    with dask.annotate(resources={"unheard of": 1}):
        rows = da.ones((8, 2))
    monkeypatch.setattr("deltaemg.dask._cluster._SECONDS_STALLED", 0)
    with pytest.raises(ConnectionError, match="may run"):
        ShardedIndex.build(rows, shards=2, client=client)


def test_a_cluster_without_workers_fails_every_call(monkeypatch, tmp_path):
    with local_cluster(n_workers=1, processes=False) as cluster, Client(cluster) as client:
        sharded = ShardedIndex.build(FEW, shards=2, client=client)
        sharded.save(tmp_path)
        cluster.sync(cluster.workers[0].close)
        wait_until(lambda: not client.nthreads())
        monkeypatch.setattr("deltaemg.dask._cluster._SECONDS_STALLED", 0)
        monkeypatch.setattr("deltaemg.dask._cluster._SECONDS_BETWEEN_CHECKS", 0.01)
        for call in CALLS.values():
            with pytest.raises(ConnectionError, match="lost all its workers"):
                call(sharded, tmp_path)
        rows = da.ones((8, 2))
        with pytest.raises(ConnectionError, match="lost all its workers"):
            ShardedIndex.build(rows[rows[:, 0] > 0], shards=2, client=client)
    with pytest.raises(ConnectionError, match="closed"):
        sharded.search(QUERIES)


def test_keys_conditions_and_groups_are_those_of_one_index(client, tmp_path):
    keys = [f"key {row}" for row in range(200)]
    columns = {"doc": np.arange(200) // 7, "lang": ["en", None, "de", "en"] * 50}
    whole = Index.build(FEW, keys=keys, attributes=columns)
    lazy = {**columns, "doc": da.from_array(columns["doc"], 60)}
    sharded = ShardedIndex.build(FEW, keys=keys, attributes=lazy, shards=2, client=client)
    for index in (whole, sharded):
        added = index.add(QUERIES[:2], keys=["new", "key 3"], attributes={"lang": ["en", "en"]})
        assert added.tolist() == [200, 3]
        index.set_attributes(index.ids_of("key 5"), hidden=True)
        assert index.remove(keys=["key 9", "absent"]) == 1
        assert index.remove(where="doc = 20") == 7
    sharded.save(tmp_path)
    sharded = ShardedIndex.load(tmp_path, client=client)
    for options in (
        {"where": "lang = 'en' AND hidden IS NULL", "group_by": "Doc"},
        {"group_by": "lang"},
        {"allow": sharded.filter(range(50), where={"lang": None})},
    ):
        found, expected = (index.search(QUERIES, 5, **options) for index in (sharded, whole))
        assert_same(found, expected)
        assert found.to_pandas(sharded).equals(expected.to_pandas(whole))
    with pytest.raises(ValueError, match='no column "yaer"'):
        sharded.search(QUERIES, where="yaer = 1")
    with pytest.raises(ValueError, match="has the id 4, not 300"):
        sharded.add(QUERIES[0], 300, keys="key 4")
    with pytest.raises(ValueError, match='"a" is given twice, in rows 0 and 1'):
        ShardedIndex.build(FEW[:2], keys=["a", "a"], shards=2, client=client)


def test_shards_follow_the_rules_of_one_index(client, tmp_path):
    rows = gaussian(6, 4)
    attributes = {"Year": np.arange(6), "doc": "handbook"}
    keys = list("abcdef")
    sharded = ShardedIndex.build(rows, shards=2, client=client, keys=keys, attributes=attributes)
    with pytest.raises(ValueError, match="would remove every row"):
        sharded.remove(where={})
    with pytest.raises(ValueError, match="holds integers, not strings"):
        sharded.remove(where={"year": {"$nin": ["1"]}})
    each = {"allow": [[0, 3], None], "where": [None, "year = 4"]}
    assert np.sort(sharded.search(rows[:2], 2, **each).ids).tolist() == [[0, 3], [-1, 4]]
    result = sharded.search(rows[0], 6)
    sharded.remove(1)
    sharded.add(rows[:1] + 9, keys=["c"], attributes=[{"year": 9}])
    table = result.to_dict(sharded)
    assert dict(zip(table["id"], table["Year"], strict=True)) == dict(
        enumerate([0, None, None, 3, 4, 5])
    )
    assert (sharded.count(), sharded.count("year > 3"), sharded.count({"doc": None})) == (5, 3, 1)
    chosen = sharded.attributes(keys=["c", "a"], columns="year")
    assert list(chosen) == ["year"] and chosen["year"].tolist() == [9, 0]

    sharded.save(tmp_path)
    ShardedIndex.load(tmp_path, client=client).save(tmp_path)
    with pytest.raises(FileExistsError, match="overwrite=True"):
        sharded.save(tmp_path)
    sharded.save(tmp_path, overwrite=True)


def test_shards_refuse_and_answer_as_one_index_does(client):
    given = {"keys": list("abcd"), "attributes": {"n": [1, 2, 3, 4]}}
    whole = Index.build(FEW[:4], **given)
    sharded = ShardedIndex.build(FEW[:4], shards=2, client=client, **given)

    def outcome(call, index):
        try:
            return repr(call(index))
        except (KeyError, TypeError, ValueError) as error:
            return repr(error)

    for call in (
        lambda index: index.remove(iter([3, 3, 99])),
        lambda index: index.add(FEW[4:6]),
        lambda index: index.add(FEW[6:8], iter([4, 0]), attributes=[{}, {}]),
        lambda index: index.add(FEW[8:10], keys=iter("eb")),
        lambda index: index.add(FEW[8:10], [7, 7]),
        lambda index: index.add(FEW[8:10], keys=["f"]),
        lambda index: index.add(FEW[8:10], attributes={"n": [1]}),
        lambda index: index.add([]),
        lambda index: index.set_attributes({5, 2}, tags=[["x"], []], N=0.5),
        lambda index: index.set_attributes([2, 3], n=1),
        lambda index: index.set_attributes(2, {"n": 1}, n=2),
        lambda index: index.attributes([[0, 1], [2, -1], [5, 6]]),
        lambda index: index.attributes(keys="b", columns="n"),
        lambda index: index.attributes(3),
        lambda index: index.attributes(),
        lambda index: index.ids_of(np.array([["e"], ["a"]])),
        lambda index: index.ids_of("d"),
        lambda index: index.remove(keys=[1]),
        lambda index: index.filter(where="n < 3").ids,
    ):
        assert outcome(call, sharded) == outcome(call, whole)


def test_workers_read_keys_and_attributes_from_files(client, tmp_path):
    paths = [tmp_path / "a.csv", tmp_path / "b.csv"]
    paths[0].write_text("name,year,x,y\na,2019,0.5,1.5\nb,2021,1.5,1.5\n")
    paths[1].write_text("name,year,x,y\nc,,2.5,1.5\nd,2022,3.5,1.5\n")
    reading = {"key_column": "name", "attributes": "year"}
    sharded = ShardedIndex.build(paths, shards=2, client=client, reading=reading)
    found = sharded.search([0, 0], 4, where="year > 2020 OR year IS NULL")
    assert found.keys.tolist() == ["b", "c", "d", None]


def test_compact_shards_share_their_workers_budget(client, tmp_path):
    vectors, queries = gaussian(3000, 256), gaussian(20, 256, seed=1)
    with pytest.raises(ValueError, match="the least that works"):
        ShardedIndex.build(vectors, shards=2, client=client, kind="compact", memory="1MB")
    index = ShardedIndex.build(
        vectors[:2990], shards=4, client=client, kind="compact", memory="80MB"
    )
    index.add(vectors[2990:])
    index.save(tmp_path)
    for each in (index, ShardedIndex.load(tmp_path, client=client, memory="80MB")):
        result = each.search(queries, exact=True)
        assert_same(result, nearest(vectors, queries, 10))
        assert result.stats["reads"] > 0
        infos = client.gather(client.map(lambda s: s.index.info(), [s.index for s in each._shards]))
        assert {(info["kind"], info["memory"]) for info in infos} == {("compact", 40_000_000)}


def test_jobs_merge_the_parts_of_both_tables(client, monkeypatch, tmp_path):
    monkeypatch.setattr(_jobs, "_PART_OF_MEMORY", 5000 / min(_jobs._memory_limits(client)))
    rows = np.vstack([FEW, FEW[[0] * 6]])
    graph = knn_graph(da.from_array(rows, chunks=(70, 8)), 3, client=client)
    assert_same(graph, knn_graph(rows, 3))
    assert graph.way == "exact" and graph.to_sparse().shape == (206, 206)
    np.save(tmp_path / "few.npy", FEW)
    joined = join(QUERIES, tmp_path / "few.npy", 2, metric="cosine", memory="20MB", client=client)
    assert_same(joined, nearest(FEW, QUERIES, 2, "cosine"))
    with pytest.raises(ValueError, match="recall"):
        knn_graph(rows, recall=2, client=client)


def test_files_must_agree_on_the_order_of_their_coordinates(client, tmp_path):
    paths = [tmp_path / "left.csv", tmp_path / "right.csv"]
    paths[0].write_text("y,x\n0.1,0.9\n")
    paths[1].write_text("x,y\n0.1,0.9\n0.9,0.1\n")
    with pytest.raises(ValueError, match="different orders"):
        ShardedIndex.build(paths, shards=1, client=client)
    with pytest.raises(ValueError, match="different orders"):
        join(*paths, client=client)
    assert join(*paths, client=client, reading={"columns": "x,y"}).ids.tolist() == [[1]]


def test_a_large_graph_is_approximated_on_the_workers(client):
    graph = knn_graph(many_rows(), 5, recall=0.9, client=client)
    assert graph.way == "clusters"
    assert 0.9 <= graph_recall(many_rows(), graph.ids) == pytest.approx(graph.recall, abs=0.03)
