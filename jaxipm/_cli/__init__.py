"""The `jaxipm` command. JAX is imported only once the arguments are read."""

import importlib
import os
import sys
from collections.abc import Sequence

from jaxipm._cli.arguments import parse
from jaxipm._cli.exits import INPUT_ERRORS, Exit, complain


def main(argv: Sequence[str] | None = None) -> int:
    arguments = parse(argv)
    if hasattr(sys.stdout, "reconfigure"):
        sys.stdout.reconfigure(errors="backslashreplace")  # Names may not suit the terminal.
    try:
        import jax

        command = importlib.import_module(f"jaxipm._cli.{arguments.command}")
        with jax.enable_x64(not arguments.float32):
            code = command.run(arguments)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return Exit.INTERRUPTED
    except BrokenPipeError:
        # The reader has gone, as `head` does. Python would fail again on its last flush.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return Exit.BROKEN_PIPE
    except INPUT_ERRORS as error:
        return complain(error)
    return code
