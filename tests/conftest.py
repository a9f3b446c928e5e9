import os

# The tests run in several processes, which BLAS threads would only slow down.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ["MPLBACKEND"] = "Agg"
