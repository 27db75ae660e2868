"""Follows the measurements of each cell, to learn which satellite it is on and how its frames are timed."""

import math
from collections.abc import Sequence

from ntnfix.nav.ephemeris.cells import CellMap, KnownCell, KnownSatellite
from ntnfix.nav.ephemeris.frame_clock import FrameClock
from ntnfix.nav.ephemeris.identity import Continuity, Measured, Viewpoint, Votes, recognise
from ntnfix.nav.ephemeris.reports import RECENT_S
from ntnfix.ntn_core.constants import SPEED_OF_LIGHT_MPS
from ntnfix.ntn_core.messages.records import Observable

_FLIGHT_SIGMA_M = 3e4  # of the position: it then puts a skew out by 0.1 ms, and a satellite by under 1 m


class Association:
    def __init__(self, cells: CellMap, clock: FrameClock) -> None:
        self._cells, self._clock = cells, clock
        self._reference: KnownCell | None = None  # the cell by which the clock is set
        self._last: KnownSatellite | None = None  # the satellite that was last measured as serving
        # UTC minus the receiver's time. The frames do not carry it, but SIB9 or an announced switch does.
        self.utc_offset_s: float | None = None

    def take(self, ordered: Sequence[Observable], viewpoint: Viewpoint | None) -> None:
        """Take one epoch's observables, the serving cell's first."""
        leading = True
        for observable in ordered:
            cell = self._cells[observable.sat_id]
            self._associate(observable, cell, viewpoint)
            cell.measured_s = observable.time_s
            if observable.pseudorange_m is not None:
                self._time(observable, observable.pseudorange_m, cell, viewpoint, leading)
                leading = False

    def service_has_ended(self, cell: KnownCell, time_s: float) -> bool:
        if cell.service_end_s is None or self.utc_offset_s is None:
            return False
        return time_s + self.utc_offset_s > cell.service_end_s

    def service_may_have_ended(self, cell: KnownCell, time_s: float) -> bool:
        """Until UTC is known, any silence of a cell that has announced its end may be that end."""
        if self.utc_offset_s is None:
            return cell.service_end_s is not None and time_s > cell.measured_s
        return self.service_has_ended(cell, time_s)

    def measured(self, observable: Observable, satellite: KnownSatellite, skew_s: float | None) -> Measured:
        """Put a satellite where it sent this signal; without the cell's skew, to within some tens of metres.

        A frame passes the reference point at its stamp, and leaves the satellite a feeder delay later.
        """
        pseudorange_m = None if skew_s is None else observable.pseudorange_m
        stamp_s = self._clock.stamp_s(observable.time_s, pseudorange_m, skew_s or 0.0)
        feeder_m = satellite.voter.held.feeder.after(stamp_s).range_m
        return Measured(
            observable, satellite.voter.held.state(stamp_s + feeder_m / SPEED_OF_LIGHT_MPS), feeder_m
        )

    def _associate(self, observable: Observable, cell: KnownCell, viewpoint: Viewpoint | None) -> None:
        if observable.serving and self._is_next_beam(observable, cell, viewpoint):
            return
        if cell.satellite is not None and not self._stays(observable, cell, cell.satellite, viewpoint):
            if cell.service_end_s is not None and observable.time_s - cell.measured_s < RECENT_S:
                self.utc_offset_s = cell.service_end_s - (cell.measured_s + observable.time_s) / 2
            cell.former, cell.left_s = cell.satellite, observable.time_s
            cell.satellite = cell.service_end_s = None
            self._reference = None if cell is self._reference else self._reference
        if cell.satellite is None and viewpoint is not None:
            found = self._identify(observable, cell, viewpoint)
            if found is not None:
                self._cells.assign(observable.sat_id, found)
                cell.inferred = True
                found.continuity = Continuity(self.measured(observable, found, None))
                self._reference = None if cell is self._reference else self._reference
        if cell.satellite is not None:
            cell.satellite.pci = observable.sat_id
            self._last = cell.satellite if observable.serving else self._last

    def _is_next_beam(self, observable: Observable, cell: KnownCell, viewpoint: Viewpoint | None) -> bool:
        """Tell whether a new serving cell carries on the measurements of the last one, and assign it."""
        last = self._last
        if last is None or last.continuity is None or last.pci == observable.sat_id or cell.satellite is last:
            return False
        skew_s = self._cells[last.continuity.last.observable.sat_id].skew_s
        votes, continuity = last.continuity.extended(self.measured(observable, last, skew_s), viewpoint)
        # The rate cannot outvote the others: pre-compensated, it is much the same from every satellite.
        if votes.confirming < 2 or votes.displaced or last not in self._cells.satellites:
            return False
        listed_elsewhere = cell.satellite is not None
        self._cells.assign(observable.sat_id, last)
        cell.inferred = listed_elsewhere
        last.continuity = continuity
        return True

    def _stays(
        self, observable: Observable, cell: KnownCell, satellite: KnownSatellite, viewpoint: Viewpoint | None
    ) -> bool:
        before = satellite.continuity
        skew_s = self._cells[before.last.observable.sat_id].skew_s if before else None
        measured = self.measured(observable, satellite, skew_s)
        votes, continuity = (
            before.extended(measured, viewpoint) if before else (Votes(), Continuity(measured))
        )
        if votes.contradicting + self.service_has_ended(cell, observable.time_s) > votes.confirming:
            return False
        if votes.doubtful and (cell.successor is not None or cell.former is not None):
            # The rates may agree by chance, in a cell that is known to move. Only its next SIB19 can tell.
            cell.successor = cell.service_end_s = None
            return False
        satellite.continuity = continuity
        return True

    def _identify(
        self, observable: Observable, cell: KnownCell, viewpoint: Viewpoint
    ) -> KnownSatellite | None:
        """Return the announced successor if it fits, or else the only known satellite that fits well."""
        other = self._last.continuity if self._last else None
        fitting = []
        for satellite in self._cells.satellites:
            direction, rate = recognise(self.measured(observable, satellite, None), other, viewpoint)
            if satellite is cell.successor and (direction or False not in (direction, rate)):
                return satellite
            if direction and rate is not False:
                fitting.append(satellite)
        return fitting[0] if len(fitting) == 1 else None

    def _time(
        self,
        observable: Observable,
        pseudorange_m: float,
        cell: KnownCell,
        viewpoint: Viewpoint | None,
        leading: bool,
    ) -> None:
        """A cell that was timed an epoch ago sets the clock, which gives every other cell its skew."""
        clock, time_s, flight_s = self._clock, observable.time_s, None
        continuity = cell.satellite.continuity if cell.satellite else None
        if continuity is not None and viewpoint is not None and viewpoint.sigma_m < _FLIGHT_SIGMA_M:
            distance_m = math.dist(continuity.last.state[:3].tolist(), viewpoint.position_ecef_m.tolist())
            flight_s = (distance_m + continuity.last.feeder_m) / SPEED_OF_LIGHT_MPS
        same_count = clock.started and observable.clock_epoch == clock.clock_epoch
        if not leading or (same_count and cell is not self._reference):
            cell.skew_s = clock.skew_s(time_s, pseudorange_m, flight_s)
        if leading:
            self._reference = cell
            if clock.follow(
                time_s, clock.stamp_s(time_s, pseudorange_m, cell.skew_s), flight_s, observable.clock_epoch
            ):
                for satellite in self._cells.satellites:
                    satellite.voter.reopen()  # the step may hide whole turns of the frame number
