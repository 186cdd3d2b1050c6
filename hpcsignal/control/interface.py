"""What any controller is to any simulator: it reads sensors, and answers with lights."""

from collections.abc import Sequence
from typing import NamedTuple, Protocol

from hpcsignal.control.messages import Light, LoopEvent, Seen


class Detection(NamedTuple):
    """What the detector at a movement's stop line reports."""

    calling: bool  # whether a vehicle is on it
    gap_s: float  # since the last one left it; below 0 while that one is still leaving


class Sensors(Protocol):
    """What a simulator can tell of the second that is to be decided."""

    def vehicles(self) -> list[Seen]:
        """Return those in sight on their way to a stop line, and any people in sight."""

    def loop_events(self) -> list[LoopEvent]:
        """Return what the loops have reported since the last call, if loops are what is seen."""

    def detector(self, movement: str) -> Detection:
        """Read the detector of a link that has a signal."""


class SignalController(Protocol):
    """Runs some or all of a scenario's signals."""

    def decide(self, sensors: Sensors) -> dict[str, Light]:
        """Go on by a second, and return what each of its signals shows in it, by signal id."""


class Combined:
    """Several controllers as one. Of two that run the same signal, the later has its way."""

    def __init__(self, controllers: Sequence[SignalController]) -> None:
        self._controllers = controllers

    def decide(self, sensors: Sensors) -> dict[str, Light]:
        lights = dict[str, Light]()
        for controller in self._controllers:
            lights |= controller.decide(sensors)
        return lights
