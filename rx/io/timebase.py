"""Keeps the sample counter true across a stream's losses."""

NS_PER_S = 1_000_000_000
# Design choice: no overflow lasts so long, so a larger jump means that the radio's clock was set.
_MAX_BRIDGED_S = 600.0
# Two timestamps are each rounded to 1 ns. The fastest master clock, an X410's, ticks every 2 ns.
_WHOLE_SAMPLE_NS = 1.5


class Timebase:
    """Places each read of a radio on the counter, by its timestamp where it has one."""

    def __init__(self, sample_rate_hz: float) -> None:
        self.position = 0
        self._rate_hz = sample_rate_hz
        self._stamp: tuple[int, int] | None = None  # the last sample that had a timestamp, and that time
        self._overflowed = False

    def overflow(self) -> None:
        self._overflowed = self.position > 0

    def skip(self, count: int | None) -> None:
        """Pass over samples that were lost on their way from the radio; None if nobody knows how many."""
        if count is not None and count <= _MAX_BRIDGED_S * self._rate_hz:
            self.position += count
        else:
            self._stamp = None
            self.overflow()

    def stamp(self, sample: int, time_ns: int | None) -> None:
        self._stamp = None if time_ns is None else (sample, time_ns)

    def time_ns(self, sample: int) -> int | None:
        """Return the radio's own time at a sample, if it has a clock."""
        if self._stamp is None:
            return None
        return self._stamp[1] + round((sample - self._stamp[0]) * NS_PER_S / self._rate_hz)

    def place(self, count: int, time_ns: int | None) -> tuple[int, bool]:
        """Return the index of a read's first sample, and whether the timing must be found again there."""
        gap, is_whole = 0, True
        if time_ns is not None and self._stamp is not None:
            # From the last timestamp and not the first, so that a rate read back inexactly does no harm.
            sample, stamp_ns = self._stamp
            elapsed = (time_ns - stamp_ns) * self._rate_hz / NS_PER_S
            gap = sample + round(elapsed) - self.position
            # An X310 resumes on any tick of its master clock, and the counter cannot hold the fraction.
            is_whole = abs(elapsed - round(elapsed)) <= _WHOLE_SAMPLE_NS * self._rate_hz / NS_PER_S
        bridged = 0 < gap <= _MAX_BRIDGED_S * self._rate_hz
        # An overflow that leaves no gap in the timestamps shows that they are merely counted by the host.
        unknown = not is_whole if bridged else self._overflowed or gap != 0
        start = self.position + (gap if bridged else 0)
        if time_ns is not None or unknown:
            self.stamp(start, time_ns)
        self.position, self._overflowed = start + count, False
        return start, unknown
