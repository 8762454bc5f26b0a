"""Why a kernel cannot be made."""


class UnsupportedError(Exception):
    """The traced function, the processor or the installed llvmlite is beyond the compiler."""


class TooLargeError(UnsupportedError):
    """One problem takes more memory than a kernel has for it."""
