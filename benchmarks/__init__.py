"""Measurements that docs/ quotes. Run each as `python -m benchmarks.NAME` from the top of the project."""

import os

# As in the pipeline's own processes. NumPy reads it once, when it is first imported.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
