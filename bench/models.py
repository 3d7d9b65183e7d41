"""The public models that turn text into the benchmark's vectors."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def unit(vectors: Array) -> Array:
    """The rows scaled to length one."""
    scaled: Array = vectors / np.linalg.norm(vectors, axis=1, keepdims=True)
    return scaled


def tokenizer_of(model: str) -> Callable[[str], list[int]]:
    """From a text to that model's tokens, without padding."""
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(model, "tokenizer.json"))
    tokenizer.padding = None
    encode = tokenizer.compile().encode
    return lambda text: list(encode(text).ids)


def weights(model: str) -> dict[str, Array]:
    """The model's tensors by name."""
    from huggingface_hub import hf_hub_download
    from safetensors.numpy import load_file

    return dict(load_file(hf_hub_download(model, "model.safetensors")))


def embed(sentences: list[str], variant: str = "model") -> Array:
    """all-MiniLM-L6-v2 in ONNX: the mean of the token vectors, at length one.

    The variant `model_quantized` has weights of 8 bits, and takes a third of the time.
    """
    import onnxruntime
    from huggingface_hub import hf_hub_download

    model = "Xenova/all-MiniLM-L6-v2"
    encode = tokenizer_of(model)
    session = onnxruntime.InferenceSession(hf_hub_download(model, f"onnx/{variant}.onnx"))
    tokens = [encode(sentence) for sentence in sentences]
    lengths = np.array([len(row) for row in tokens])
    vectors = np.empty((len(sentences), 384), np.float32)
    for length in np.unique(lengths):  # Sentences of one length need no padding.
        rows = np.flatnonzero(lengths == length)
        for batch in np.array_split(rows, 1 + len(rows) * length // 1024):
            ids = np.array([tokens[row] for row in batch], np.int64)
            feed = {"input_ids": ids, "attention_mask": ids * 0 + 1, "token_type_ids": ids * 0}
            vectors[batch] = session.run(None, feed)[0].mean(axis=1)
    return unit(vectors)


class Gpt2:
    """GPT-2's forward pass in NumPy, which spares the benchmark several gigabytes of PyTorch.

    Its methods take passages of one length, as rows of tokens, and give one row for each token.
    """

    def __init__(self, model: str) -> None:
        from huggingface_hub import hf_hub_download

        config = json.loads(Path(hf_hub_download(model, "config.json")).read_text())
        self.layers: int = config["n_layer"]
        self.heads: int = config["n_head"]
        self.tokens = tokenizer_of(model)
        self.weights = {k.removeprefix("transformer."): v for k, v in weights(model).items()}
        self.output_matrix = self.weights["wte.weight"]

    def final_states(self, passages: Array) -> Array:
        """What the output matrix is multiplied by."""
        states = np.empty((passages.size, self.output_matrix.shape[1]), np.float32)
        done = 0
        for batch in self._states(passages, self.layers):
            states[done : done + len(batch)] = self._norm(batch, "ln_f")
            done += len(batch)
        return states

    def head(self, passages: Array, layer: int, head: int) -> Array:
        """The queries, keys and values of one attention head."""
        states = self._states(passages, layer)
        parts = [self._heads(batch, layer)[:, :, head].copy() for batch in states]
        return np.ascontiguousarray(np.concatenate(parts).swapaxes(0, 1))

    def _states(self, passages: Array, layers: int) -> Iterator[Array]:
        length = passages.shape[1]
        for batch in np.array_split(passages, 1 + len(passages) // 8):
            x = self.output_matrix[batch] + self.weights["wpe.weight"][:length]
            x = x.reshape(batch.size, -1)
            for layer in range(layers):
                x += self._linear(self._attend(x, layer, length), f"h.{layer}.attn.c_proj")
                wide = self._linear(self._norm(x, f"h.{layer}.ln_2"), f"h.{layer}.mlp.c_fc")
                for part in np.array_split(wide, len(wide) // 16):  # GELU, within the cache.
                    part *= 0.5 + 0.5 * np.tanh(part * (0.7978846 + 0.0356774 * part * part))
                x += self._linear(wide, f"h.{layer}.mlp.c_proj")
            yield x

    def _heads(self, x: Array, layer: int) -> Array:
        mixed = self._linear(self._norm(x, f"h.{layer}.ln_1"), f"h.{layer}.attn.c_attn")
        return mixed.reshape(len(x), 3, self.heads, -1)

    def _attend(self, x: Array, layer: int, length: int) -> Array:
        heads = self._heads(x, layer).reshape(len(x) // length, length, 3, self.heads, -1)
        queries, keys, values = heads.transpose(2, 0, 3, 1, 4)
        scores = queries @ keys.swapaxes(2, 3) / queries.shape[3] ** 0.5
        scores += np.triu(np.full((length, length), -np.inf, np.float32), 1)
        shares = np.exp(scores - scores.max(axis=3, keepdims=True))
        mixed: Array = shares @ values / shares.sum(axis=3, keepdims=True)
        return mixed.swapaxes(1, 2).reshape(x.shape)

    def _linear(self, x: Array, name: str) -> Array:
        result: Array = x @ self.weights[f"{name}.weight"]
        result += self.weights[f"{name}.bias"]
        return result

    def _norm(self, x: Array, name: str) -> Array:
        x = x - x.mean(axis=1, keepdims=True)
        x /= np.sqrt((x * x).mean(axis=1, keepdims=True) + 1e-5)
        result: Array = x * self.weights[f"{name}.weight"] + self.weights[f"{name}.bias"]
        return result
