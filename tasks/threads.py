"""There is one level of parallelism: a worker's numerical libraries keep to one thread."""

ONE_THREAD = {f"{library}_NUM_THREADS": "1" for library in ("OMP", "OPENBLAS", "MKL", "NUMBA", "NUMEXPR")}
ONE_THREAD |= {"VECLIB_MAXIMUM_THREADS": "1", "PJRT_NPROC": "1"}
