"""The navigator as a terminal runs it: the receiver's epochs and SIB19 in, fixes and pointing aid out."""

import logging
import math
from collections.abc import Sequence
from contextlib import ExitStack, closing
from dataclasses import replace
from pathlib import Path

import numpy as np

from ntnfix.nav.ephemeris.identity import Viewpoint
from ntnfix.nav.ephemeris.satellite import Broadcast
from ntnfix.nav.ephemeris.store import EphemerisStore, with_state
from ntnfix.nav.filter.belief import Belief
from ntnfix.nav.models.aiding import Prior
from ntnfix.nav.models.scales import REMINDER_S
from ntnfix.nav.outputs.aid import Sky, warm_up
from ntnfix.nav.outputs.feeder_lead import with_feeder_lead
from ntnfix.nav.outputs.places import Hint, Mode
from ntnfix.nav.outputs.uplink_aid import uplink_aid, with_range
from ntnfix.nav.outputs.uplink_cell import UplinkCell
from ntnfix.nav.settings import NavSettings
from ntnfix.nav.witness.state_file import StateFile, TerminalState
from ntnfix.nav.witness.witnessed import WitnessedNavigator
from ntnfix.ntn_core.errors import InputError
from ntnfix.ntn_core.files.observables_file import MAX_OBSERVABLES_PER_EPOCH, check_observable
from ntnfix.ntn_core.geometry.geodesy import ecef_to_geodetic, enu_from_ecef
from ntnfix.ntn_core.messages.events import EventCode
from ntnfix.ntn_core.messages.records import Aid, Epoch, Event, Fix, Observable, Record, Sib19Message
from ntnfix.ntn_core.sensors.feed import EpochSensors, SensorFeed

_LOG = logging.getLogger(__name__)
_MAX_SKEW_S = 2.0  # an observable belongs to its epoch, or to one beside it
_SIB19_PATIENCE_S = 4.0  # a receiver reads SIB1 and SIB19 within this, even with an SSB every 160 ms


class Navigator:
    """Fed one record at a time. It needs closing only if it has a state file or a feed of sensors.

    It starts from `stored`, or from the file at `state_path`, which it keeps up to date. It takes the `feed`
    over. `live` epochs keep to the host's clock, as a running receiver's do.
    """

    def __init__(
        self,
        settings: NavSettings,
        stored: Prior | None = None,
        *,
        state_path: Path | None = None,
        feed: SensorFeed | None = None,
        live: bool = False,
    ) -> None:
        with ExitStack() as stack:
            self._sensors = None
            if feed is not None:
                self._sensors = EpochSensors(stack.enter_context(closing(feed)), settings.motion, live=live)
            self._file = None if state_path is None else StateFile(state_path)
            try:
                stored = self._file.load() if self._file else stored
            except InputError as error:
                _LOG.warning("%s. This is a cold start.", error)
            self._navigator = WitnessedNavigator(settings, stored)
            stack.callback(self._save)
            self._open = stack.pop_all()
        self._store = EphemerisStore()
        self._uplink_cell = UplinkCell(settings.uplink_frequency_hz)
        self._time_s = -math.inf
        self._last: Observable | None = None
        self._placed = False  # the last fix had a position
        self._viewpoint: Viewpoint | None = None  # of the last fix that had one, however long ago
        self._complained_s = -math.inf
        self._aids_uplink = False  # the receiver runs random access, or has had a modem's advance
        warm_up()

    def answer(self, record: Record | None) -> Sequence[Record]:
        """Return what the navigator makes of one of the receiver's records."""
        if isinstance(record, Epoch):
            return self.step(record)
        return self.take_sib19(record) if isinstance(record, Sib19Message) else ()

    def take_sib19(self, message: Sib19Message) -> list[Event]:
        self._store.take(message)
        return self._store.take_events()

    def step(self, epoch: Epoch) -> list[Record]:
        """Return the observables with their satellites' states, any sensors and events, a Fix and an Aid."""
        time_s = epoch.time_s
        sensor_events: list[Event] = []
        if self._sensors is not None:
            epoch, sensor_events = self._sensors.add_to(epoch)
        events: list[Event] = []
        if time_s <= self._time_s:
            self._store, self._last = self._store.afresh(time_s), None
            events.append(self._restart(time_s, "the receiver's time has gone back"))
        self._time_s = time_s
        observables = self._possible(epoch, events)
        self._last = observables[0] if observables else self._last
        stateless = [observable for observable in observables if observable.sat_x_m is None]
        self._store.advance(time_s, stateless, self._viewpoint)
        if self._store.take_misled():
            events.append(self._restart(time_s, "the SIB19 that it rested on is no longer believed"))

        judge = self._judge if self._placed else None
        patience_s = 0.0 if epoch.carrier_hz is None else _SIB19_PATIENCE_S  # a file's rows wait for nothing
        observables = [
            self._store.complete(observable, judge, patience_s) if observable.sat_x_m is None else observable
            for observable in observables
        ]
        observables = [*map(with_range, observables), *self._unheard_serving(observables)]
        fix = self._navigator.update(time_s, observables, epoch.sensors)
        fix = with_feeder_lead(fix, next((one for one in observables if one.sat_id == fix.sat_id), None))
        fix, assumptions = self._uplink_cell.apply(fix, epoch)
        events += assumptions
        self._placed = fix.status != "none"
        if stateless and (belief := self._navigator.belief()) is not None:
            self._viewpoint = _viewpoint(belief, fix)
        events += self._store.take_events()
        events += self._navigator.take_events()
        sky = self._sky() if self._store.serving is not None else None
        aid = Aid(time_s, () if sky is None else sky.predictions(observables))
        if epoch.access is not None:
            fix = replace(fix, access=epoch.access, access_attempts=epoch.access_attempts)
        self._aids_uplink |= epoch.access is not None or any(one.timing_advance_us for one in observables)
        if self._aids_uplink:
            aid = replace(aid, uplink=uplink_aid(fix, observables, aid.predictions, self._places))
        if self._file is not None and self._file.is_due:
            self._save()
        return [*sensor_events, *observables, *filter(None, [epoch.sensors]), *events, fix, aid]

    def state(self) -> TerminalState | None:
        """Return what a later run should start from."""
        return self._navigator.state()

    def close(self) -> None:
        self._open.close()

    def _save(self) -> None:
        if self._file is not None:
            self._file.save(self.state())

    def _restart(self, time_s: float, cause: str) -> Event:
        self._navigator, self._placed = self._navigator.afresh(), False
        self._viewpoint = None
        return Event(time_s, EventCode.RESTART, f"The navigator starts afresh: {cause}.", warning=True)

    def _possible(self, epoch: Epoch, events: list[Event]) -> list[Observable]:
        """Return the observables that a receiver can have made; a socket may bring anything."""
        kept = []
        for observable in epoch.observables[:MAX_OBSERVABLES_PER_EPOCH]:
            try:
                check_observable(observable)
                if abs(observable.time_s - epoch.time_s) > _MAX_SKEW_S:
                    raise InputError("its time_s is not that of its epoch")
                kept.append(observable)
            except InputError as error:
                if abs(epoch.time_s - self._complained_s) >= REMINDER_S:
                    self._complained_s = epoch.time_s
                    events.append(
                        Event(
                            epoch.time_s,
                            EventCode.BAD_OBSERVABLE,
                            f"An observable is skipped: {error}.",
                            True,
                        )
                    )
        return kept

    def _places(self) -> tuple[list[Mode], list[Hint]]:
        area, hints = self._store.serving_area, self._navigator.hints(self._time_s)
        return self._navigator.modes(), [*hints, Hint.of_cell(*area)] if area else hints

    def _sky(self) -> Sky | None:
        belief = self._navigator.belief()
        if belief is None or self._last is None:
            return None
        return Sky(belief, self._store, self._time_s, self._last.clock_epoch)

    def _judge(self, observable: Observable, broadcast: Broadcast) -> bool | None:
        sky = self._sky()
        return None if sky is None else sky.judge(observable, broadcast)

    def _unheard_serving(self, observables: list[Observable]) -> list[Observable]:
        """Return the serving satellite with no measurement, so that a coasting fix has a timing advance."""
        serving, last = self._store.serving, self._last
        if serving is None or last is None or any(observable.serving for observable in observables):
            return []
        broadcast = self._store.usable(serving)
        if broadcast is None or (sky := self._sky()) is None:
            return []
        geometry = sky.geometry(broadcast)
        unheard = Observable(
            self._time_s, serving, clock_epoch=last.clock_epoch, free_carrier=last.free_carrier
        )
        return [with_state(unheard, geometry.state, sky.feeder(broadcast, geometry))]


def _viewpoint(belief: Belief, fix: Fix) -> Viewpoint:
    """The radius, unlike the belief's covariance, also covers a mirror position and a misfit."""
    to_enu = enu_from_ecef(*ecef_to_geodetic(belief.position_ecef_m)[:2])
    about_east, about_north, about_up = belief.mount_rotation_rad.tolist()
    mount = np.array(((1, -about_up, about_north), (about_up, 1, -about_east), (-about_north, about_east, 1)))
    sigma_m = math.hypot((fix.radius95_m or 0.0) / 2, fix.height_sigma_m or 0.0)
    return Viewpoint(belief.position_ecef_m, sigma_m, mount @ to_enu)
