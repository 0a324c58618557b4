"""`ExactSystem` on a temporal network."""

from .._base.checks import require
from .._base.types import Flag, RealLike, Values
from .._network.network import Network, NetworkLike
from .._network.temporal.network import TemporalNetwork
from .._process.abstract_model import AbstractModel
from .._process.options import OptionArguments
from .._process.starts import StartLike
from .._process.temporal import TemporalProcess
from .exact_system import ExactSystem
from .full_chain import FullChain
from .interval_flow import mean_path, winning_chances
from .periodic_chain import PeriodicChain
from .synchronous_system import SynchronousSystem

_ROUNDING = 1e-6  # by which a time in float32 may pass the end of the contacts, relatively


class TemporalSystem(ExactSystem, TemporalProcess):
    """Its answers are for a run from the start of the contacts."""

    @staticmethod
    def _networks(net: TemporalNetwork) -> tuple[TemporalNetwork, Network]:  # type: ignore[override]
        if net.random_start:
            raise ValueError(
                "The exact answers need a given start, and not a random one. Average them over "
                "starting_at(moment) for many moments, or simulate."
            )
        return net, net.aggregate()

    def _require(self, condition: Flag, message: str) -> None:
        super()._require(condition, message)
        self.slot_rates = require(self.slot_rates, condition, message)

    def checked_times(self, times: Values) -> Values:
        message = (
            f"The contacts end {self.last_time:.12g} after their start. Count the times from that "
            "start, or let the contacts repeat."
        )
        times = super().checked_times(times)
        return require(times, times <= self.last_time * (1 + _ROUNDING), message)

    def require_an_end(self) -> None:
        if not self.contacts.repeat:
            raise ValueError(
                "Consensus is not certain, since the contacts run only once. Let them repeat, or "
                "use survival, distribution or mean_state."
            )

    def checked_conserved_weights(self) -> Values:
        self.require_an_end()
        self.require_one_source()
        return winning_chances(self)

    def full_chain(self, opinions: int) -> FullChain:
        return PeriodicChain(self, opinions)

    def _excess_at(self, excess: Values, times: Values) -> Values:
        return mean_path(self, excess, times)

    def stationary(self) -> Values:
        raise ValueError(
            "A TemporalNetwork has no stationary state, since the chances keep changing through "
            "each period. Use mean_state or distribution at late times, or pass its aggregate()."
        )


def exact_system(
    net: NetworkLike | TemporalNetwork,
    model: AbstractModel,
    initial: StartLike,
    options: OptionArguments,
    time_unit: RealLike = 1.0,
) -> ExactSystem:
    kind: type[ExactSystem] = ExactSystem
    if isinstance(net, TemporalNetwork):
        kind = TemporalSystem
    elif options.get("update") == "synchronous":
        kind = SynchronousSystem
    return kind(net, model, initial, options, time_unit)
