"""A model made ready for switching, and searches on its balanced equivalent."""

from workbench.engine.switching import bounds
from workbench.engine.switching._model import SwitchingModel
from workbench.engine.switching._search import HARD, exchanges

__all__ = [
    "HARD",
    "SwitchingModel",
    "bounds",
    "exchanges",
]
