"""One study on many cases, in local processes or on a Dask cluster."""
