"""Usage, signals, terminals and full disks."""

import os
import pty
import re
import resource
import select
import signal
import subprocess
from pathlib import Path

import numpy as np
import pytest

WRONG_USAGE = {
    "": "command is missing",
    "serch": "unknown command",
    "build": "VECTORS is missing",
    "build absent.npy": "--output is required",
    "build absent.npy -o x --metric manhattan": "cosine",
    "build absent.npy -o x --exact": "--delta",
    "build absent.npy -o x --seed -1": "--seed",
    "build absent.npy -o x --header --no-header": "exclude",
    "build absent.npy -o x --ids-format npy": "not given",
    "build - -o x --ids -": "standard input",
    "build base.npy -o base.npy": "also an input",
    "search absent absent -k 0": "k",
    "search absent absent -k 1.5": "whole number",
    "search absent absent -k": "needs a value",
    "search absent absent -k 1 -k 2": "twice",
    "search absent absent -k 1 --radius 2": "exclude",
    "search absent absent --alpha 0.5": "alpha",
    "search absent absent --recall 0.9 --exact": "exact",
    "search absent absent --rec 0.9": "did you mean --recall",
    "search absent absent --exact=no": "no value",
    "search absent absent -o out.xlsx": "ivecs",
    "eval absent absent --recall 0.9,": "number",
    "eval absent absent --plot a.png": ".svg",
    "info absent more": "unexpected",
    "certify absent": "--delta",
    "remove absent": "ids",
    "compact absent --threads 0": "threads",
}


@pytest.mark.parametrize("line", WRONG_USAGE)
def test_wrong_usage_is_refused_before_any_file_is_read(program, line):
    done = program(*line.split(), status=2)
    assert WRONG_USAGE[line] in done.err.splitlines()[0]
    assert done.out == ""


def test_missing_files(program):
    assert "absent.npy" in program("build", "absent.npy", "-o", "x", status=1).err
    assert "no/x" in program("build", "absent.npy", "-o", "no/x", status=1).err


def test_the_manual_names_every_command_and_no_unknown_flag(program):
    docs = Path(__file__).parents[2] / "docs"
    pages = [(docs / name).read_text("utf-8") for name in ("command-line.md", "formats.md")]
    commands = re.findall(r"^  ([\w-]+)  ", program("--help").out, re.MULTILINE)
    assert len(commands) > 15
    assert [command for command in commands if f"`{command}`" not in pages[0]] == []
    helps = "".join(program(command, "--help").out for command in commands)
    named = set(re.findall(r"--(?:left-|truth-)?([a-z][\w-]+)", "".join(pages)))
    assert named - set(re.findall(r"--([\w-]+)", helps)) == set()


def test_completion(program):
    def complete(line):
        words = f"COMP_WORDS=({line}); COMP_CWORD=$((${{#COMP_WORDS[@]}} - 1))"
        script = f"{program('completion').out}{words}; _deltaemg; echo ${{COMPREPLY[@]}}"
        return subprocess.check_output(["bash", "-c", script], text=True).split()

    assert complete("deltaemg se") == ["search", "set-attributes"]
    assert complete("deltaemg build --me") == ["--metric", "--memory"]
    assert complete("deltaemg build --metric c") == ["cosine"]
    assert complete("deltaemg eval --audit o") == ["on", "off"]


def test_a_closed_pipe_is_no_error(program):
    reader, writer = os.pipe()
    os.close(reader)
    assert program("search", "base.demg", "queries.npy", stdout=writer).err == ""
    os.close(writer)


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs /dev/full")
def test_a_full_standard_output_is_an_error(program):
    with Path("/dev/full").open("wb") as full:
        assert "No space" in program("info", "base.demg", stdout=full, status=1).err


@pytest.mark.parametrize(
    "line", ["add base.demg queries.npy", "search base.demg base.npy -o o.csv"]
)
def test_a_failed_write_leaves_the_files_as_they_were(program, built, line):
    def limit_file_size():
        resource.setrlimit(resource.RLIMIT_FSIZE, (4096, 4096))

    assert "too large" in program(*line.split(), preexec_fn=limit_file_size, status=1).err
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == built


@pytest.mark.parametrize("line", ["build large.npy -o base.demg", "add base.demg large.npy"])
def test_running_out_of_memory_loses_nothing(program, built, line):
    np.save("large.npy", np.random.default_rng(0).integers(0, 255, (1_000_000, 12), np.uint8))
    assert "out of memory" in program(*line.split(), "--threads", 1, memory=400, status=1).err
    Path("large.npy").unlink()
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == built


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
def test_a_build_shows_progress_and_stops_at_a_signal(program, built, stop):
    np.save("large.npy", np.random.default_rng(0).integers(0, 255, (400_000, 32), np.uint8))
    terminal, child_end = pty.openpty()
    build = subprocess.Popen(
        program.command("build", "large.npy", "-o", "base.demg", "--threads", 1),
        stderr=child_end,
        preexec_fn=lambda: signal.signal(stop, signal.SIG_DFL),
    )
    try:
        shown = b""
        while b" left" not in shown:
            assert select.select([terminal], [], [], 120)[0]
            shown += os.read(terminal, 4096)
        build.send_signal(stop)
        assert build.wait(timeout=10) == -stop
    finally:
        build.kill()
        os.close(terminal)
        os.close(child_end)
    Path("large.npy").unlink()
    assert {path.name: path.read_bytes() for path in Path().iterdir()} == built
