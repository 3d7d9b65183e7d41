"""Values in users' files reach the index unchanged, or are refused."""

import json
from pathlib import Path

import numpy as np
import pytest

RANDOM = np.random.default_rng(0)
TIMES = np.c_[1_700_000_000 + RANDOM.integers(86_400, size=300), RANDOM.integers(9, size=300)]
WRITERS = {
    "int64.npy": np.save,
    "int32.npy": lambda name, rows: np.save(name, rows.astype(np.int32)),
    "float64.npy": lambda name, rows: np.save(name, rows.astype(float)),
    "v.csv": lambda name, rows: np.savetxt(name, rows, "%d", ","),
    "v.jsonl": lambda name, rows: Path(name).write_text("\n".join(map(json.dumps, rows.tolist()))),
}


@pytest.mark.parametrize("name", WRITERS)
def test_unix_times_as_a_coordinate(program, name):
    build = ["build", name, "-o", "a.demg", *(["--columns", "1-2"] if name == "v.csv" else [])]
    WRITERS[name](name, TIMES)
    assert "subtract their mean" in program(*build, status=1).err
    assert not Path("a.demg").exists()
    WRITERS[name](name, TIMES - [1_700_000_000, 0])
    program(*build)


def test_dates_and_quoted_keys(program):
    Path("a.csv").write_text('id,day,x\n"a ",13/01/2024,0.5\na,02/06/2024,1.5\n')
    Path("b.csv").write_text("id,day,x\nb,03/07/2024,2.5\n")
    program("build", "a.csv", "-o", "a.demg", "--key-column", "id", "--attributes", "day")
    assert "--date-order" in program("add", "a.demg", "b.csv", status=1).err
    program("add", "a.demg", "b.csv", "--date-order", "dmy")

    def keys(where):
        return [row["key"] for row in program.rows("a.demg", "b.csv", "-k", 3, "--where", where)]

    assert keys("day >= '2024/06/01 9:30 UTC'") == ["b", "a"]
    assert keys("day < '2024-06-01'") == ["a "]
    Path("keys.txt").write_text("a \n")
    program("remove", "a.demg", "--keys", "keys.txt")
    assert keys("day IS NOT NULL") == ["b", "a"]
