"""numba, with its compiled code kept between runs."""

from typing import Any

from numba import njit
from numba.core import event

from workbench._progress import notice_stream

# Compiled code alone calls these, and lends them its arrays: wrappers and reference counts would
# cost more, to compile and to run, than their work.
_INNER: dict[str, Any] = {"error_model": "numpy", "_nrt": False}
_INNER |= {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
stage, inlined = njit(**_INNER), njit(**_INNER, forceinline=True)


def cached(function: Any, **options: Any) -> Any:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:  # numba turns to the user's cache folder if the package's is read-only
        return njit(cache=True, **options)(function)
    except RuntimeError:  # neither can be written
        return njit(**options)(function)


def borrowing(function: Any) -> Any:
    """For a function that makes no array: counting references would cost more than its work."""
    return cached(function, _nrt=False)


class _Notice(event.Listener):
    said = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("workbench.")
        if ours and not self.said:
            self.said = True
            print(
                "Compiling the solvers for this machine, once: some seconds.", file=notice_stream()
            )

    def on_end(self, ended: Any) -> None:
        pass


event.register("numba:compile", _Notice())
