"""The one loop that steps any controller in any simulator."""

from collections.abc import Iterator, Mapping
from typing import Protocol

from hpcsignal.control.interface import Sensors, SignalController
from hpcsignal.control.messages import Light


class Simulator(Protocol):
    """Moves a scenario's traffic, a second at a time."""

    @property
    def sensors(self) -> Sensors: ...

    def is_over(self) -> bool: ...

    def advance(self, lights: Mapping[str, Light]) -> None:
        """Go on by a second under some lights, by signal id."""


def simulate(controller: SignalController, simulator: Simulator) -> Iterator[dict[str, Light]]:
    """Run to the end, and yield each second's lights once that second is over.

    A caller may stop between any two seconds, and call again to go on.
    """
    while not simulator.is_over():
        lights = controller.decide(simulator.sensors)
        simulator.advance(lights)
        yield lights
