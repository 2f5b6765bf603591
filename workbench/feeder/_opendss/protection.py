"""Which fuses, reclosers and relays operate during a solve."""

from collections.abc import Iterable
from typing import Any

PROTECTION = ("fuse", "recloser", "relay")


class Protection:
    """It notes what is open when it is made, so make it just before the solve."""

    def __init__(self, dss: Any, devices: Iterable[str]) -> None:
        self.dss = dss
        self.switched: dict[str, str] = {}
        for device in devices:
            dss.Circuit.SetActiveElement(device)
            self.switched[device] = dss.Properties.Value("switchedobj")
        self.note_state()

    def note_state(self) -> None:
        self.were_open = {device: self._open_ends(device) for device in self.switched}

    def tripped(self) -> tuple[str, ...]:
        """The devices whose element has opened since."""
        return tuple(
            device for device, before in self.were_open.items() if self._open_ends(device) - before
        )

    def _open_ends(self, device: str) -> set[int]:
        element = self.dss.CktElement
        self.dss.Circuit.SetActiveElement(self.switched[device])
        return {end for end in range(1, element.NumTerminals() + 1) if element.IsOpen(end, 0)}
