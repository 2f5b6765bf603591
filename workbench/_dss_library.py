"""Loads OpenDSS's library with the package, so that it never reads freed memory.

As it loads, it notes where the C array of environment variables is, and it reads that array again
in each new thread. The C library frees the array when a variable is added, which kills the process
at a panel's next run. An array that the C library did not allocate is never freed.
"""

import ctypes
import faulthandler
import itertools
import sys
from contextlib import suppress


def load_library() -> None:
    # On Windows the engine raises and handles a fault as it loads, which faulthandler reports.
    watching = faulthandler.is_enabled()
    faulthandler.disable()
    try:
        _pin_environment()
        import dss_python_backend  # noqa: F401
    finally:
        if watching:
            with suppress(OSError, ValueError):  # a captured stderr has no descriptor
                faulthandler.enable(2)


def _pin_environment() -> None:
    if sys.platform != "linux":
        return
    libc = ctypes.CDLL(None)
    environ = ctypes.c_void_p.in_dll(libc, "environ")
    if environ.value is None:
        return
    entries = ctypes.cast(environ.value, ctypes.POINTER(ctypes.c_void_p))
    count = next(index for index in itertools.count() if not entries[index])
    size = ctypes.sizeof(ctypes.c_void_p)
    libc.calloc.restype = ctypes.c_void_p
    if lasting := libc.calloc(count + 1, size):
        ctypes.memmove(lasting, environ.value, count * size)
        environ.value = lasting
