"""The declared structs against XLA's own header."""

import ctypes
import shutil
import subprocess

import jax
import pytest

from jaxipm._backends.fused import ffi
from jaxipm._backends.fused.errors import UnsupportedError

pytestmark = pytest.mark.usefixtures("_on_cpu")

STRUCTS = {
    "Api_Version": ffi.Version,
    # XLA has renamed this one.
    "InternalExtension"
    if "InternalExtension" in ffi.header().read_text()
    else "Extension_Base": ffi.Extension,
    "Metadata_Extension": ffi.MetadataExtension,
    "Metadata": ffi.Metadata,
    "Buffer": ffi.Buffer,
    "Args": ffi.Args,
    "Rets": ffi.Rets,
    "CallFrame": ffi.CallFrame,
    "Error_Create_Args": ffi.ErrorCreateArgs,
    "Error_Destroy_Args": ffi.ErrorDestroyArgs,
    "ThreadPool_Schedule_Args": ffi.ScheduleArgs,
    "Stream_Get_Args": ffi.StreamGetArgs,
}


def test_every_struct_is_listed():
    declared = [value for value in vars(ffi).values() if isinstance(value, type)]
    assert {s for s in declared if issubclass(s, ctypes.Structure)} == set(STRUCTS.values())


def test_each_field_lies_where_a_c_compiler_puts_it(tmp_path):
    if not (compiler := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    facts = {
        "XLA_FFI_Extension_Metadata": ffi.METADATA_EXTENSION,
        "XLA_FFI_HANDLER_TRAITS_COMMAND_BUFFER_COMPATIBLE": ffi.COMMAND_BUFFER_COMPATIBLE,
        "XLA_FFI_Error_Code_CANCELLED": ffi.CANCELLED,
        "XLA_FFI_Error_Code_INTERNAL": ffi.INTERNAL,
        "XLA_FFI_API_MAJOR": ffi.MAJOR_VERSION,
    }
    for name, struct in (STRUCTS | {"Api": ffi.api()}).items():
        for field, _ in struct._fields_:
            member = f"XLA_FFI_{field}" if field[0].isupper() else field
            facts[f"offsetof(XLA_FFI_{name}, {member})"] = getattr(struct, field).offset
            facts[f"sizeof(((XLA_FFI_{name} *) 0)->{member})"] = getattr(struct, field).size
    lines = "".join(f'printf("%ld\\n", (long) {fact});\n' for fact in facts)
    headers = '#include <stdbool.h>\n#include <stdio.h>\n#include "xla/ffi/api/c_api.h"\n'
    (tmp_path / "facts.c").write_text(f"{headers}int main(void) {{\n{lines}}}\n")
    command = [compiler, "-I", jax.ffi.include_dir(), "facts.c", "-o", "facts"]
    subprocess.run(command, cwd=tmp_path, check=True)
    numbers = subprocess.check_output([tmp_path / "facts"], text=True).split()
    assert dict(zip(facts, map(int, numbers), strict=True)) == facts


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("#define XLA_FFI_API_MAJOR ", "#define XLA_FFI_API_MAJOR 1"),
        ("#define XLA_FFI_API_MINOR ", "#define XLA_FFI_API_MINOR 0 // "),
        ("_XLA_FFI_API_STRUCT_FIELD(XLA_FFI_ThreadPool_Schedule);", ""),
    ],
    ids=["newer major", "older minor", "missing function"],
)
def test_another_interface_is_refused(old, new, tmp_path, monkeypatch):
    text, header = ffi.header().read_text(), tmp_path / "c_api.h"
    monkeypatch.setattr(ffi, "header", lambda: header)
    check = ffi.api.__wrapped__
    with pytest.raises(UnsupportedError, match="cannot be read"):
        check()
    header.write_text(text)
    check()
    header.write_text(text.replace(old, new))
    with pytest.raises(UnsupportedError, match="differs"):
        check()
