"""The portable back end: the method under `jax.vmap`, compiled by XLA for any platform."""
