"""The KKT system behind every step and every derivative. `interface` states it."""
