"""From `vmap` and devices to the one batch that a back end runs."""
