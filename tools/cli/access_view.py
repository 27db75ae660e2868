"""Random access as the terminal view shows it."""

from ntnfix.ntn_core.messages.records import Fix
from ntnfix.ntn_core.messages.uplink import AccessAttempt
from ntnfix.tools.monitor.situation import OUTCOMES

_STRIP_CELLS = 21


def access_summary(fix: Fix) -> str:
    count = fix.access_attempts or 0
    return f"{fix.access} ({count} preamble{'s' * (count != 1)} so far)"


def attempt_line(attempt: AccessAttempt) -> str:
    tried = f"{attempt.offset_us:+.2f} us, bound ± {attempt.bound_us:.2f} us"
    return f"Preamble {attempt.number} at {tried}: {OUTCOMES[attempt.outcome]}."


def attempt_strip(attempt: AccessAttempt) -> str:
    """Draw the window that was tried (█) against the navigator's 95 % bound (━), centred on its estimate."""
    reach_us = max(1.25 * attempt.bound_us, abs(attempt.offset_us) + attempt.window_us / 2, 1e-3)
    cell_us = 2 * reach_us / _STRIP_CELLS
    middles_us = [(cell + 0.5) * cell_us - reach_us for cell in range(_STRIP_CELLS)]
    tried_us = max(attempt.window_us, cell_us) / 2
    return "".join(
        "█" if abs(at_us - attempt.offset_us) <= tried_us else "━" if abs(at_us) <= attempt.bound_us else "·"
        for at_us in middles_us
    )
