"""A kernel's two entry points. `kernel` makes their names unique before loading."""

import ctypes

CHUNK, HANDLER = "jaxipm_chunk", "jaxipm_handler"
CHUNK_FUNCTION = ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * 2, *[ctypes.c_int64] * 3)
