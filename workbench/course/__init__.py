"""Assignments: a case for each student, the file that they hand in, and its mark."""

from workbench.course._assignments import Case, case, with_works
from workbench.course._marking import hand_in, mark

__all__ = ["Case", "case", "hand_in", "mark", "with_works"]
