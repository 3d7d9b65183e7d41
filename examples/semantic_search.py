"""Find sentences by meaning: python examples/semantic_search.py "QUESTION" [--sentences FILE]

The model, all-MiniLM-L6-v2 in ONNX, is downloaded from Hugging Face on the first run.
"""

import argparse
from pathlib import Path

import numpy as np
import onnxruntime
from huggingface_hub import hf_hub_download
from numpy.typing import NDArray
from tokenizers import Tokenizer

import deltaemg

MODEL = "Xenova/all-MiniLM-L6-v2"
MAX_TOKENS = 256
SENTENCES = [
    "Knead the dough, let it rise overnight, and bake it in a hot oven.",
    "Simmer the onions and lentils until the soup thickens.",
    "The puppy chased a ball across the garden.",
    "Cats sleep for most of the day.",
    "The central bank raised interest rates to slow inflation.",
    "Shares fell sharply after the company missed its forecast.",
    "The night train to Vienna leaves from platform four.",
    "Our flight was delayed by fog.",
    "A telescope gathers the light of distant galaxies.",
    "The Moon's gravity causes the tides.",
    "She scored the winning goal in the last minute.",
    "Restart the router if the connection keeps dropping.",
]


class Embedder:
    """Turns a sentence into the mean of its tokens' vectors."""

    def __init__(self) -> None:
        tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
        tokenizer.padding = None
        self._tokenizer = tokenizer.compile()
        self._model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))

    def __call__(self, sentence: str) -> NDArray[np.float32]:
        ids = np.array([list(self._tokenizer.encode(sentence).ids)[:MAX_TOKENS]], np.int64)
        inputs = {
            "input_ids": ids,
            "attention_mask": np.ones_like(ids),
            "token_type_ids": np.zeros_like(ids),
        }
        return np.asarray(self._model.run(None, inputs)[0][0].mean(axis=0), np.float32)


def main() -> None:
    parser = argparse.ArgumentParser(description="Find sentences by meaning.")
    parser.add_argument("questions", nargs="*", default=["How do I make bread?", "My wifi is down"])
    parser.add_argument("--sentences", type=Path, help="a text file with a sentence on each line")
    arguments = parser.parse_args()
    lines = (
        arguments.sentences.read_text("utf-8").splitlines() if arguments.sentences else SENTENCES
    )
    sentences = [line for line in lines if line.strip()]

    embed = Embedder()
    index = deltaemg.Index.build([embed(s) for s in sentences], metric="cosine", labels=sentences)
    for question in arguments.questions:
        ids, distances = index.search(embed(question), k=min(3, len(index)))
        print(question)
        for sentence, distance in zip(index.labels(ids), distances, strict=True):
            print(f"  {distance:.2f}  {sentence}")


if __name__ == "__main__":
    main()
