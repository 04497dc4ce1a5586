"""Many runs of one scenario: planning them, running them on Dask, and reporting on them."""
