"""Run the CUDA kernel and its launcher on the CPU. It needs a C compiler, `cc`.

threads     runs the IR that becomes the PTX, thread by thread, and watches each access
driver      stands in for NVIDIA's driver
backend     makes jaxipm's solves on the CPU go through both
comparison  sets its answers beside the CPU kernel's
"""
