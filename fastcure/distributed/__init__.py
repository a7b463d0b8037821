"""Fitting data that lie in partitions. Only `data` may be imported without Dask."""
