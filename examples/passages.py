"""Ask questions of passages in Parquet, under a condition, with one hit for each document.

    python examples/passages.py "QUESTION" --where "year >= 2020" [--passages FILE]

The file has the columns id, doc, year, lang and text. Without one, this writes a small one first.
"""

import argparse
import tempfile
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
from semantic_search import Embedder

import deltaemg

# Each document's year, language and passages.
DOCUMENTS = {
    "old-baking": (2012, "en", ["To make bread, knead the dough and bake it in a hot oven."]),
    "sourdough": (
        2022,
        "en",
        [
            "Sourdough bread rises overnight, from a starter of flour and water.",
            "Bake the loaf in a covered pot, so that steam keeps its crust soft.",
        ],
    ),
    "brot": (2023, "de", ["Brot backen: den Teig kneten und im heißen Ofen backen."]),
    "pizza": (2021, "en", ["Stretch the pizza dough thin, and bake it on a hot stone."]),
    "modems": (2009, "en", ["If the internet is down, dial in again with your modem."]),
    "home-network": (
        2024,
        "en",
        [
            "Restart the router if the wireless connection keeps dropping.",
            "Move the router away from thick walls to improve the wifi signal.",
        ],
    ),
    "tides": (2020, "en", ["The Moon's gravity causes the tides."]),
}


def write_sample(path: Path) -> Path:
    rows = [
        {"id": f"{doc}/{number}", "doc": doc, "year": year, "lang": lang, "text": text}
        for doc, (year, lang, texts) in DOCUMENTS.items()
        for number, text in enumerate(texts)
    ]
    pq.write_table(pa.Table.from_pylist(rows), path)
    return path


def main() -> None:
    parser = argparse.ArgumentParser(description="Ask questions of passages in Parquet.")
    parser.add_argument("questions", nargs="*", default=["How do I make bread?", "My wifi is down"])
    parser.add_argument("--where", default="year >= 2020 AND lang = 'en'")
    parser.add_argument("--passages", type=Path, help="a Parquet file, or a folder of them")
    arguments = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        table = pq.read_table(arguments.passages or write_sample(Path(folder, "sample.parquet")))

    embed = Embedder()
    texts = table["text"].to_pylist()
    index = deltaemg.Index.build(
        [embed(text) for text in texts],
        metric="cosine",
        keys=table["id"],
        labels=texts,
        attributes=table.select(["doc", "year", "lang"]),
    )
    for question in arguments.questions:
        hits = index.search(embed(question), k=2, where=arguments.where, group_by="doc")
        print(question)
        for hit in hits.to_arrow(index).to_pylist():
            print(
                f"  {hit['distance']:.2f}  {hit['key']} ({hit['year']})  {index.labels(hit['id'])}"
            )


if __name__ == "__main__":
    main()
