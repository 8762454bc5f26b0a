"""How long jaxipm takes, beside its peers."""
