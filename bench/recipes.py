"""How each data set is made, from Debian's packages and public models: (base, queries)."""

import gzip
import re
import subprocess
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from bench import models
from bench.models import Array, unit

QUERIES = 10_000
PASSAGE = 128  # Tokens.
QUICK_MODEL = "model_quantized"
MANUALS = ("dict-foldoc", "dict-jargon", "linux-doc-6.1", "perl-doc", "python3.11-doc")
WALLPAPERS = (
    "lomiri-wallpapers-16.04",
    "lomiri-wallpapers-20.04",
    "mate-backgrounds",
    "plasma-workspace-wallpapers",
    "ukui-wallpapers",
)


@contextmanager
def debian_files(*packages: str) -> Iterator[Path]:
    """The contents of Debian packages, unpacked into a scratch folder and not installed."""
    with tempfile.TemporaryDirectory() as scratch:
        subprocess.run(["apt-get", "download", "-qq", *packages], cwd=scratch, check=True)
        for archive in sorted(Path(scratch).glob("*.deb")):
            subprocess.run(["dpkg-deb", "--extract", archive, scratch], check=True)
        yield Path(scratch)


def split(rows: Array, base_count: int, query_count: int) -> tuple[Array, Array]:
    """Disjoint random base and query sets."""
    if len(rows) < base_count + query_count:
        raise RuntimeError(f"needed {base_count + query_count:,} vectors, found {len(rows):,}")
    order = np.random.default_rng(0).permutation(len(rows))
    return rows[order[:base_count]], rows[order[base_count:][:query_count]]


def shuffled(texts: list[str]) -> list[str]:
    """The texts in a seeded random order."""
    return [texts[i] for i in np.random.default_rng(0).permutation(len(texts))]


def make_fashion() -> tuple[Array, Array]:
    """Fashion-MNIST (Zalando Research, MIT licence): 60,000 + 10,000 images of 784 bytes."""
    with debian_files("dataset-fashion-mnist") as root:
        train, test = (next(root.rglob(f"{part}-images-*.gz")) for part in ("train", "t10k"))
        pixels = [gzip.decompress(path.read_bytes())[16:] for path in (train, test)]
    base, queries = (np.frombuffer(part, np.uint8).reshape(-1, 28 * 28) for part in pixels)
    return base, queries


def make_photo_sift() -> tuple[Array, Array]:
    """1,000,000 + 10,000 SIFT descriptors of Debian's wallpapers. It is not SIFT1M."""
    import cv2

    def picture_name(path: Path) -> str:
        theme = next((p.parent for p in path.parents if p.name == "contents"), None)
        return theme.name if theme else path.stem.partition("_")[0]

    detector = cv2.SIFT_create(nfeatures=60_000, contrastThreshold=0.01)
    parts = []
    with debian_files(*WALLPAPERS) as root:
        files = sorted((p.stat().st_size, p) for p in root.rglob("*.jpg") if not p.is_symlink())
        largest_of_each = {picture_name(path): path for _, path in files}
        for name in sorted(largest_of_each):
            grey = cv2.imread(str(largest_of_each[name]), cv2.IMREAD_GRAYSCALE)
            descriptors = detector.detectAndCompute(grey, None)[1]
            if descriptors is not None:
                parts.append(descriptors.astype(np.uint8))
    return split(np.concatenate(parts), 1_000_000, 10_000)


def wordnet() -> list[tuple[str, str]]:
    """Each sense in WordNet (Princeton): its first word, and its gloss."""
    with debian_files("wordnet-base") as root:
        lines = [line for path in root.rglob("data.*") for line in path.read_text().splitlines()]
    senses = (line.partition(" | ") for line in lines if " | " in line)
    return [(head.split()[4].partition("(")[0], gloss.strip()) for head, _, gloss in senses]


def make_glosses(rows: int | None = None) -> tuple[Array, Array]:
    """Embeddings of the 117,000 distinct glosses of WordNet; 5,000 are queries."""
    glosses = shuffled(sorted({gloss for _, gloss in wordnet()} - {""}))
    return models.embed(glosses[:-5000][:rows]), models.embed(glosses[-5000:])


def questions() -> list[str]:
    """Questions about WordNet's words."""
    forms = ("What does {} mean?", "What is {}?", "Where would I come across {}?", "Define {}")
    words = shuffled(sorted({word.replace("_", " ") for word, _ in wordnet()}))[:QUERIES]
    return [forms[i % len(forms)].format(word) for i, word in enumerate(words)]


def make_questions(glosses: Array) -> tuple[Array, Array]:
    """The stored glosses, searched with questions."""
    return glosses, models.embed(questions())


def dictionary_paragraphs() -> list[str]:
    """The distinct paragraphs of the GNU Collaborative International Dictionary of English."""
    with debian_files("dict-gcide") as root:
        text = gzip.decompress(next(root.rglob("gcide.dict.dz")).read_bytes()).decode("latin-1")
    text = re.sub(r"\\[^\\\n]*\\|\[[^\]]*\]|[{}]", "", text)  # Pronunciations and sources.
    paragraphs = (" ".join(part.split()) for part in re.split(r"\n\s*\n", text))
    return list(dict.fromkeys(part for part in paragraphs if len(part.split()) >= 8))


def short_lines() -> list[str]:
    """The distinct clauses, of 3 to 16 words, in Debian's dictionaries and manuals."""
    paragraphs = dictionary_paragraphs() + [gloss for _, gloss in wordnet()]
    with debian_files(*MANUALS) as root:
        for pattern in ("*.dict.dz", "*.rst.txt", "*.pod"):
            for path in sorted(root.rglob(pattern)):
                content = path.read_bytes()
                text = gzip.decompress(content) if path.suffix == ".dz" else content
                paragraphs += re.split(r"\n\s*\n", text.decode(errors="replace"))
    clauses = (clause for part in paragraphs for clause in re.split(r"[.;:,?!]\s", part))
    lines = (re.findall(r"[a-z][a-z']*", clause.lower()) for clause in clauses)
    return shuffled(sorted({" ".join(words) for words in lines if 3 <= len(words) <= 16}))


def make_lines(rows: int = 1_000_000) -> tuple[Array, Array]:
    """Embeddings of a million short lines. The queries are other such lines."""
    lines = short_lines()
    if len(lines) < rows + QUERIES:
        raise RuntimeError(f"needed {rows + QUERIES:,} lines, found {len(lines):,}")
    return models.embed(lines[:rows], QUICK_MODEL), models.embed(lines[-QUERIES:], QUICK_MODEL)


def passages(model: models.Gpt2, rows: int) -> tuple[Array, Array]:
    """Passages of the dictionary with `rows` tokens or more, and other passages for queries."""
    tokens = np.concatenate([model.tokens(part + "\n") for part in dictionary_paragraphs()])
    every = tokens[: len(tokens) // PASSAGE * PASSAGE].reshape(-1, PASSAGE)
    every = np.random.default_rng(0).permutation(every)
    return every[: -(-rows // PASSAGE)], every[-2 * QUERIES // PASSAGE :]


def some_of(rows: Array) -> Array:
    """As many of the rows as a set has queries, in random order."""
    chosen: Array = np.random.default_rng(0).permutation(rows)[:QUERIES]
    return chosen


def make_token_states(rows: int = 1_000_000) -> tuple[Array, Array]:
    """DistilGPT-2's final state at each token. The queries come from other passages."""
    model = models.Gpt2("distilbert/distilgpt2")
    stored, fresh = passages(model, rows)
    return model.final_states(stored)[:rows], some_of(model.final_states(fresh))


def make_word_vectors() -> tuple[Array, Array]:
    """The input embeddings of multilingual BERT."""
    weights = models.weights("google-bert/bert-base-multilingual-cased")
    rows = weights["bert.embeddings.word_embeddings.weight"]
    return split(rows, len(rows) - QUERIES, QUERIES)


def make_topics() -> tuple[Array, Array]:
    """Short paragraphs of the dictionary as TF-IDF, cut to 384 dimensions by an SVD."""
    from sklearn.decomposition import TruncatedSVD
    from sklearn.feature_extraction.text import TfidfVectorizer

    short = shuffled([part for part in dictionary_paragraphs() if len(part.split()) <= 40])
    weighting = TfidfVectorizer(min_df=3, stop_words="english", dtype=np.float32)
    rows = TruncatedSVD(384, random_state=0).fit_transform(weighting.fit_transform(short[:115_000]))
    return split(unit(rows[np.linalg.norm(rows, axis=1) > 1e-4]), 100_000, QUERIES)


def make_attention() -> tuple[Array, Array]:
    """The keys of one of GPT-2's heads, searched with its queries from other passages."""
    model = models.Gpt2("openai-community/gpt2")
    stored, fresh = passages(model, 112_000)
    keys = model.head(stored, layer=3, head=0)[1]
    return keys[:112_000], some_of(model.head(fresh, layer=3, head=0)[0])


def make_output_layer() -> tuple[Array, Array]:
    """GPT-2's output matrix, searched with its final states: the likeliest next tokens."""
    model = models.Gpt2("openai-community/gpt2")
    rows = np.random.default_rng(0).permutation(model.output_matrix)
    return rows, some_of(model.final_states(passages(model, 0)[1]))


def widened(rows: Array) -> Array:
    """The rows in 1,536 dimensions: their unit vectors through one fixed random layer with a ReLU.

    Neighbours stay near. The ReLU gives the result full rank, but most of its variance still lies
    in as many directions as the rows had, so it is kinder to a projection than a wide model may be.
    """
    layer = np.random.default_rng(0).standard_normal((rows.shape[1], 1536), np.float32)
    return unit(np.maximum(unit(rows) @ layer, 0))


def make_noise(rows: int = 50_000) -> tuple[Array, Array]:
    """Gaussian noise in 768 dimensions, in which no index has any structure to use."""
    every = np.random.default_rng(0).standard_normal((4000 + rows, 768), np.float32)
    return every[4000:], every[:4000]


def sheet(rows: int, dim: int, seed: int) -> Array:
    """Points from -1 to 1 on one curved sheet of 20 dimensions, with a little noise."""
    shape, random = np.random.default_rng(0), np.random.default_rng([1, seed])
    waves = 0.27 * shape.standard_normal((20, dim), np.float32)
    phases = 2 * np.pi * shape.random(dim, np.float32)
    points: Array = np.sin(random.standard_normal((rows, 20), np.float32) @ waves + phases)
    points += 0.08 * (random.random(points.shape, np.float32) - 0.5)
    return points


def generate(rows: int) -> tuple[Array, Array]:
    """The sheet as 128 bytes. At 100,000 rows its local dimension is like photo-sift's, 20."""

    def some(count: int, seed: int) -> Array:
        return np.asarray(128 + 100 * sheet(count, 128, seed), np.uint8)

    starts = range(0, rows, 100_000)
    chunks = [some(min(100_000, rows - done), 1 + done) for done in starts]
    return np.concatenate(chunks), some(2000, 0)
