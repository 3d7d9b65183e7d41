"""Progress, Ctrl-C, threads, fork and lack of memory."""

import io
import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from oracle import assert_same, gaussian

from deltaemg import Cancelled, Index, read_vectors


def test_progress_rises(base):
    reports = []
    Index.build(base, progress=lambda *report: reports.append(report))
    stages, fractions = zip(*reports, strict=True)
    assert all(isinstance(stage, str) and stage for stage in stages)
    assert list(fractions) == sorted(fractions) and 0 <= fractions[0] < fractions[-1] == 1


@pytest.mark.parametrize("call", ["compact", "calibrate"])
def test_upkeep_reports_its_end(index, call):
    fractions = []
    getattr(index, call)(progress=lambda _, fraction: fractions.append(fraction))
    assert fractions == sorted(fractions) and fractions[0] < fractions[-1] == 1


@pytest.mark.parametrize(
    ("progress", "error"), [(lambda *_: False, Cancelled), (lambda *_: 1 / 0, ZeroDivisionError)]
)
def test_a_callback_can_end_a_call(index, progress, error):
    index = index.copy()
    with pytest.raises(error):
        index.add(gaussian(2000, seed=2), progress=progress)
    assert len(index) == 2000


def test_the_first_exact_search_can_be_cancelled():
    base = gaussian(5000, 96)
    index = Index.build(base, kind="graph", iterations=0)
    with pytest.raises(Cancelled):
        # Only the calling thread reports, and on a busy machine another may do all the work.
        index.search(base[0], exact=True, threads=1, progress=lambda *_: False)
    assert index.search(base[7], exact=True).ids[0] == 7


@pytest.mark.parametrize(
    ("progress", "terminal", "drawn"),
    [(None, True, True), (None, False, False), (True, False, True), (False, True, False)],
)
def test_when_the_bar_is_drawn(monkeypatch, progress, terminal, drawn):
    class SlowFile(io.BytesIO):
        pauses = 3  # The bar waits a moment before it first draws.

        def read(self, size):
            self.pauses -= 1
            threading.Event().wait(0.3 * (self.pauses >= 0))
            return super().read(min(size, 1 << 16))

    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr("sys.stderr", stream)
    text = b"0.5,1.5\n" * 400_000
    assert len(read_vectors(SlowFile(text), format="csv", progress=progress)) == 400_000
    assert ("%" in stream.getvalue()) == drawn


@pytest.mark.parametrize(
    "call",
    [
        "Index.build(vectors, candidates=10_000)",
        "Index.build_exact(vectors, delta=0.1)",
        "index.search(vectors, beam=10_000)",
    ],
)
def test_ctrl_c_stops_a_long_call(run_python, call):
    # Each call would take hours. That the timer fires also shows that the GIL is released.
    child = run_python(f"""
        import os, signal, threading
        from deltaemg import Index
        signal.signal(signal.SIGINT, signal.default_int_handler)
        vectors = np.random.default_rng(0).integers(0, 256, (2_000_000, 16), np.uint8)
        index = Index.build(vectors[:5000], kind="graph")
        threading.Timer(0.5, os.kill, (os.getpid(), signal.SIGINT)).start()
        try:
            {call}
        except KeyboardInterrupt:
            print("stopped", len(index))
    """)
    assert (child.stdout, child.stderr) == ("stopped 5000\n", "")


def test_search_in_a_child_after_fork(run_python):
    child = run_python("""
        import os
        vectors = np.random.default_rng(0).normal(size=(1000, 8))
        index = deltaemg.Index.build(vectors, threads=2)
        expected = index.search(vectors, threads=2, audit=False).ids
        if os.fork() == 0:
            same = np.array_equal(index.search(vectors, threads=2, audit=False).ids, expected)
            index.add(vectors + 1, threads=2)
            os._exit(7 if same else 1)
        print(os.waitstatus_to_exitcode(os.wait()[1]))
    """)
    assert child.stdout == "7\n"


def test_exit_is_clean_while_a_daemon_thread_searches(run_python):
    child = run_python("""
        import threading
        index = deltaemg.Index.build(np.eye(8))
        searching = threading.Event()
        def search():
            while index.search(np.ones(8)):
                searching.set()
        threading.Thread(target=search, daemon=True).start()
        searching.wait()
    """)
    assert (child.returncode, child.stderr) == (0, "")


def test_lack_of_memory_is_a_memory_error(run_python):
    child = run_python("""
        import resource
        index = deltaemg.Index.build(np.eye(8))
        resource.setrlimit(resource.RLIMIT_AS, (16 << 30, 16 << 30))
        try:
            index.search(np.ones((1000, 8)), 100_000_000)
        except MemoryError:
            print(index.search(np.eye(8)[3], 1).ids)
    """)
    assert child.stdout == "[3]\n"


def test_threads_search_while_another_changes(index, queries):
    index, queries = index.copy(), queries[:20]
    expected = index.search(queries, exact=True)

    def churn():
        for seed in range(2):
            far = gaussian(200, seed=seed) + 100
            index.remove(index.add(far, progress=lambda *_: None))

    def search(writer):
        while True:
            assert_same(index.search(queries, exact=True), expected)
            assert len(index) in (2000, 2200) and 0 in index
            if writer.done():
                return

    with ThreadPoolExecutor(3) as pool:
        writer = pool.submit(churn)
        for task in [writer, pool.submit(search, writer), pool.submit(search, writer)]:
            task.result()
    np.testing.assert_array_equal(index.ids(), np.arange(2000))
