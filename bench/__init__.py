"""Benchmarks of deltaemg beside its peers. `python -m bench --help` lists them."""
