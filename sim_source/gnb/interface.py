"""What the simulator asks of a gNB, be it our own or another project's. Times are the receiver's."""

from collections.abc import Callable
from typing import Protocol

from ntnfix.ntn_core.messages.uplink import Transmission
from ntnfix.sim_source.channel.carriers import Second

# Gives the second that holds a receiver time, and the time from that second's middle.
Locate = Callable[[float], tuple[Second, float]]


class Gnb(Protocol):
    def receive(self, sent: Transmission) -> None:
        """Take a transmission ahead of its time. They may come in any order."""

    def run(self, until_s: float, known_s: float) -> float:
        """Get ready the downlink that reaches the terminal up to `until_s`, and return how far it is ready.

        Everything that the terminal sends before `known_s` has been handed over. Stop short of `until_s` only
        where the downlink depends on what it may send later, and never short of `known_s`. The result must
        depend on the arguments alone, and a call may be repeated with a later `known_s`.
        """

    def close(self) -> None: ...
