"""Keeps OpenDSS's library from reading freed memory.

As it loads, it notes where the C array of environment variables is, and it reads that array again
in each new thread. The C library frees the array when a variable is added, which kills the process
at a panel's next run. An array that the C library did not allocate is never freed.
"""

import ctypes
import itertools
import sys


def pin_environment() -> None:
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
