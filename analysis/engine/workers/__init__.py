"""Where chunks run: in threads, in local processes or on a Dask cluster."""
