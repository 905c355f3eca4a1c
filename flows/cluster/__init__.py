"""A replay spread over a Dask cluster. Needs the `cluster` extra."""
