"""The fused back end: the traced method as one native kernel.

    jaxpr → translate → graph → schedule → buffers → codegen → cpu/target → machine code

`compiler` runs these steps, and `kernel` hands the result to XLA.
"""
