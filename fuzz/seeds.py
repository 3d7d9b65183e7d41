"""Writes small valid files for the fuzzers to start from: python3 seeds.py FOLDER PROGRAM."""

import gzip
import struct
import subprocess
import sys
from pathlib import Path

FLOATS = struct.pack("<2f", 0.5, -1.25)


def npy(descr: str, order: bool, shape: tuple[int, ...], values: bytes) -> bytes:
    header = repr({"descr": descr, "fortran_order": order, "shape": shape}).encode()
    return b"\x93NUMPY\1\0" + struct.pack("<H", len(header)) + header + values


SEEDS = {
    "fvecs": [(struct.pack("<i", 2) + FLOATS) * 3],
    "ibin": [struct.pack("<6i", 2, 2, 7, 3, 5, 6) + tail for tail in (b"", FLOATS * 2)],
    "npy": [
        npy("<f4", False, (2, 2), FLOATS * 2),
        npy(">f2", True, (2, 2), FLOATS),
        npy("<i8", False, (1,), FLOATS),
    ],
    "idx": [b"\0\0\x08\3" + struct.pack(">3i", 2, 2, 2) + FLOATS],
    "word2vec": [b"2 2\ncat " + FLOATS + b"\ndog " + FLOATS],
    "glove": [b"2 2\ncat 0.5 1\nnew york 2 3e-1 \n", b'the 0.5 1.5\n" 2.5 3.5\n'],
    "csv": [
        b',0,1\r\n0,0.5,1.5\r\n1,"1,234.5",3\r\n',
        b'sep=;\nTitle;;\nid;name;e1;e2\n7;"a ""b""\nc";0,5;1,5\n',
        b'name,vector\na,"[np.float32(0.5), 1]"\nb,[2,3]\n',
        b'# note\n"V1" "V2"\n"1" 0.5 1D+0\n',
        b" id | vector\n----+---\n 1 | {1,2}\n(1 row)\n",
        b"query,rank,id,distance\n0,0,7,0.5\n1,0,3,1\n",
        b"".join(b"%d,.5,.25,.1,%d\n" % (row, row % 2) for row in range(9)),
        b"id;name;day;x\n1;['a', None];13/01/24 9:30 PM;0.5\n2;;1 Feb 2024;1.5\n",
        "name\tx\n\U0001f600\t1.5\n".encode("utf-16"),
    ],
    "jsonl": [
        b'{"id": 7, "name": "\\ud83d\\ude00\\n", "m": {"a": [null]}, "vector": [0.5, 1]}\n',
        b'[{"id": "a", "embedding": "[1,2]"}, {"id": "b", "embedding": [3, 4]}]',
        b"[1, 2]\n[3, 4]\n",
    ],
}
SEEDS["any"] = [seed for seeds in SEEDS.values() for seed in seeds] + [gzip.compress(b"1,2\n")]

CONDITIONS = [
    "n >= -2 AND (s IN ('a', 'it''s', NULL) OR NOT b)",
    'x NOT BETWEEN .5 AND 1e3 OR "n" <> x',
    "contains(l, 'a') AND `s` IS NOT NULL AND b IS FALSE",
    "t < '2024-05-31 12:00:00.5+02:00' OR t = DATE '1970-01-01'",
]

# The rows of each index, and its options. The last is large enough to be calibrated.
INDEXES = [
    (4, "--metric cosine"),
    (9, "--kind graph --degree 2 --metric ip"),
    (12, "--kind graph --degree 2 --exact --delta 0.3"),
    (1000, "--kind graph --degree 4"),
]


def write_indexes(folder: Path, program: str) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    fixtures = Path(__file__).parents[1] / "tests/fixtures"
    for released in (*fixtures.glob("v1-*/*.demg"), fixtures / "v2-keys.demg"):
        (folder / f"seed-{released.name}").write_bytes(released.read_bytes())
    for rows, options in INDEXES:
        path = folder / f"seed-{rows}"
        lines = [f"w{row} {1 + row % 11} {row % 101} {row % 7}\n" for row in (*range(rows), 0)]
        command = [program, "build", "-", "--format", "glove", "-o", str(path), *options.split()]
        if not path.exists():
            subprocess.run([*command, "--quiet"], input="".join(lines), text=True, check=True)


def main() -> None:
    write_indexes(Path(sys.argv[1], "index"), sys.argv[2])
    Path(sys.argv[1], "condition").mkdir(exist_ok=True)
    for number, text in enumerate(CONDITIONS):
        Path(sys.argv[1], "condition", f"seed-{number}").write_text(text)
    for name, seeds in SEEDS.items():
        folder = Path(sys.argv[1], name)
        folder.mkdir(parents=True, exist_ok=True)
        for number, seed in enumerate(seeds):
            # The last byte picks the call: vectors, ids, truth, attributes or remembered roles.
            for call in (0, 16, 32, 64, 128, 192):
                (folder / f"seed-{number}-{call}").write_bytes(seed + bytes([call]))


if __name__ == "__main__":
    main()
