"""The loader aborts when it runs out of reserved memory, so this runs in a subprocess."""

import subprocess
import sys

# Each use of an outside variable takes a word in the loader's table, and so does each outside
# function, for which LLVM reserves none. The counts bring the table to the end of a page, with and
# without the room that `target` adds.
LOAD = """
from jaxipm._backends.fused.cpu.target import host, load, provide

provide("outside", 4096)
for uses in [*range(378, 386), *range(506, 514)]:
    text = "@outside = external global i64 declare ptr @malloc(i64) declare void @free(ptr)"
    text += "".join(f" define ptr @use{uses}_{i}() {{ ret ptr @outside }}" for i in range(uses))
    body = "%p = call ptr @malloc(i64 1) call void @free(ptr %p) ret void"
    assert load(host().assemble(f"{text} define void @call{uses}() {{ {body} }}"), f"call{uses}")
"""


def test_the_addresses_of_outside_functions_fit_wherever_the_page_ends():
    loaded = subprocess.run([sys.executable, "-c", LOAD], capture_output=True, text=True)
    assert loaded.returncode == 0, loaded.stderr
