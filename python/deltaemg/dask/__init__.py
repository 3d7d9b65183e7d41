"""An index in shards, on the workers of a Dask cluster. Install deltaemg[dask]."""

from deltaemg.dask._index import ShardedIndex

__all__ = ["ShardedIndex"]
