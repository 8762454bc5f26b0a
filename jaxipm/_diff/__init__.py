"""Derivatives, from the KKT conditions. Nothing here knows of the loop."""
