"""The kernel's linear algebra. Each routine is written once, for both layouts."""
