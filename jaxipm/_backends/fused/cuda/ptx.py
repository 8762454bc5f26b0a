"""From IR to PTX, which the driver compiles for the card that it finds."""

import llvmlite.binding as llvm

from jaxipm._backends.fused.cpu.target import host
from jaxipm._backends.fused.errors import UnsupportedError

TRIPLE = "nvptx64-nvidia-cuda"
# Turing. PTX for one card runs on every later one, and every driver for CUDA 12 reads PTX 7.0.
OLDEST_CARD, PTX_VERSION = (7, 5), "+ptx70"


def require_target() -> None:
    host()  # The launcher runs there. This also makes LLVM's targets known.
    try:
        llvm.Target.from_triple(TRIPLE)
    except RuntimeError:
        raise UnsupportedError("this llvmlite was built without the NVPTX target") from None


def to_ptx(text: str) -> str:
    """LLVM's own passes are left out, since the driver's compiler optimises again."""
    require_target()
    card = "sm_{}{}".format(*OLDEST_CARD)
    machine = llvm.Target.from_triple(TRIPLE).create_target_machine(card, PTX_VERSION, opt=1)
    context = llvm.create_context()
    with machine, llvm.parse_assembly(text, context) as module:
        module.verify()
        module.triple, module.data_layout = TRIPLE, str(machine.target_data)
        return machine.emit_assembly(module)
