"""The interior-point method, for one problem. `solver` puts the parts together."""
