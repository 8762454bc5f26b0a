"""Vectors, matrices and Cholesky factorisations of one problem, in portable JAX."""
