"""numba, with its compiled code kept between runs."""

from typing import Any

from numba import njit


def cached(function: Any, **options: Any) -> Any:
    try:  # numba turns to the user's cache folder if the package's is read-only
        return njit(cache=True, nogil=True, error_model="numpy", **options)(function)
    except RuntimeError:  # neither can be written
        return njit(nogil=True, error_model="numpy", **options)(function)


def borrowing(function: Any) -> Any:
    """For a function that makes no array: counting references would cost more than its work."""
    return cached(function, _nrt=False)
