"""UMAP and scanpy on a k-NN graph: python examples/cell_map.py [CELLS.h5ad]

Without a file, it takes the 700 blood cells from 10x Genomics that come with scanpy.
"""

import argparse
from pathlib import Path

import numpy as np
import scanpy
import umap

import deltaemg
from deltaemg.sklearn import KNeighborsTransformer

NEIGHBORS = 15  # Both libraries count a cell as its own first neighbour.


def main() -> None:
    parser = argparse.ArgumentParser(description="Lay out cells by their nearest neighbours.")
    parser.add_argument("cells", nargs="?", type=Path, help="an AnnData file with X_pca")
    parser.add_argument("-o", "--output", type=Path, default=Path("cell-map.h5ad"))
    arguments = parser.parse_args()
    cells = (
        scanpy.read_h5ad(arguments.cells) if arguments.cells else scanpy.datasets.pbmc68k_reduced()
    )
    components = cells.obsm["X_pca"]

    # UMAP takes the graph's arrays.
    graph = deltaemg.knn_graph(components, NEIGHBORS - 1, recall=0.95)
    print(f"The graph of {len(components):,} cells has a recall of {graph.recall:.3f}.")
    own = np.arange(len(components))[:, None]
    arrays = np.hstack([own, graph.ids]), np.pad(graph.distances, [(0, 0), (1, 0)])
    mapper = umap.UMAP(NEIGHBORS, precomputed_knn=arrays)
    cells.obsm["X_umap"] = mapper.fit_transform(components)

    # scanpy takes a transformer, which calls knn_graph.
    transformer = KNeighborsTransformer(NEIGHBORS - 1, recall=0.95, n_jobs=-1)
    scanpy.pp.neighbors(cells, use_rep="X_pca", transformer=transformer)
    scanpy.tl.diffmap(cells)

    cells.write_h5ad(arguments.output)
    print(f"Wrote the UMAP and the diffusion map to {arguments.output}.")


if __name__ == "__main__":
    main()
