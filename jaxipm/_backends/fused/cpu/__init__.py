"""The CPU target: machine code, and the handler through which XLA runs it on its threads."""
