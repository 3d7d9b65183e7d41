"""`search` answers each line of a pipe before the next is written."""

import json
import os
import select
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest


def numbers(vector, mark=","):
    return mark.join(map(repr, vector.tolist()))


# The lines above the first query, and how a query is written.
FORMS = {
    "csv": ("", lambda n, query: numbers(query) + "\n"),
    "headed": (
        "name," + ",".join(f"e{n}" for n in range(12)) + "\r\n",
        lambda n, query: f"q{n},{numbers(query)}\r\n",
    ),
    "pandas": (",".join(map(str, range(12))) + "\n", lambda n, query: numbers(query) + "\n"),
    "words": ("", lambda n, query: f"word{n} {numbers(query, ' ')}\n"),
    "arrays": ("", lambda n, query: f"[{numbers(query)}]\n"),
    "objects": ("", lambda n, query: json.dumps({"id": n, "vector": query.tolist()}) + "\n"),
}


@contextmanager
def asking(program, *arguments, fifo=None):
    command = program.command("search", *arguments, "-k", 1, "--output-format", "jsonl")
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0) as run:
        try:
            with open(fifo, "wb", 0) if fifo else run.stdin as pipe:

                def ask(text, answered=True):
                    pipe.write(text.encode())
                    if not answered:
                        return time.sleep(0.1)
                    assert select.select([run.stdout], [], [], 60)[0]
                    return json.loads(run.stdout.readline())

                yield ask
            assert run.stdout.read() == b"" and run.wait(60) == 0
        finally:
            run.kill()


@pytest.mark.parametrize("form", FORMS)
def test_each_line_is_answered_at_once(program, queries, distances, form):
    top, line = FORMS[form]
    with asking(program, "base.demg", "-", "--exact") as ask:
        if top:
            ask(top, answered=False)
        for number in range(3):
            answer = ask(line(number, queries[number]))
            assert (answer["query"], answer["ids"]) == (number, [distances[number].argmin()])


def test_a_named_pipe_that_pauses_within_a_line(program, queries, distances):
    os.mkfifo("fifo")
    Path("filters.txt").write_text("TRUE\nFALSE\nTRUE\n")
    first, second, third = (numbers(query) + "\n" for query in queries[:3])
    with asking(program, "base.demg", "fifo", "--filters", "filters.txt", fifo="fifo") as ask:
        assert ask(first)["ids"] == [distances[0].argmin()]
        assert ask(second + third[:-3])["ids"] == []
        assert ask(third[-3:])["ids"] == [distances[2].argmin()]


def test_json_that_pauses_within_a_value(program, queries, distances):
    with asking(program, "base.demg", "-", "--format", "json") as ask:
        ask('{"data":\n', answered=False)
        answer = ask(f'[{{"embedding": [{numbers(queries[0])}]}}]}}\n')
        assert answer["ids"] == [distances[0].argmin()]


def test_a_store_answers_from_its_newest_rows(program):
    def add(key, text):
        row = json.dumps({"id": key, "text": text, "vector": [1, 2]})
        program("add", "kb", "-", "--metric", "l2", input=row.encode())

    add("a", "cats")
    with asking(program, "kb", "--texts", "-") as ask:
        assert (ask("cats\n")["keys"], ask("dogs\n")["keys"]) == (["a"], [])
        add("b", "dogs")
        assert ask("dogs\n")["texts"] == ["dogs"]


def test_a_long_pipe_gives_what_its_file_does(program, base):
    text = "".join(numbers(row) + "\n" for row in base)
    Path("q.csv").write_text(text)
    whole = program("search", "base.demg", "q.csv", "--exact").out
    assert program("search", "base.demg", "-", "--exact", input=text.encode()).out == whole
