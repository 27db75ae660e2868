import pytest

from ntnfix.rx.tracking.lock import Lock, LockState

PERIOD_S = 0.01


def locked():
    lock = Lock()
    assert lock.confirm() and not lock.confirm()
    return lock


def test_a_short_silence_is_neither_a_loss_nor_a_new_lock():
    lock = locked()

    lock.update(True, 0.3, PERIOD_S)
    assert lock.state is LockState.COASTING and not lock.expire()

    lock.update(False, 0.0, PERIOD_S)
    assert lock.state is LockState.LOCKED and not lock.confirm()


def test_a_long_silence_is_one_loss_and_then_one_new_lock():
    lock = locked()

    lock.update(False, 0.6, PERIOD_S)  # no dwell was missed, because none was served
    assert lock.expire() and not lock.expire() and lock.state is LockState.LOST

    lock.update(False, 0.0, PERIOD_S)
    assert lock.confirm()


@pytest.mark.parametrize(("silent_s", "is_new"), [(0.1, False), (0.45, True)])
def test_a_cell_that_is_found_afresh_is_a_new_lock_only_after_a_long_silence(silent_s, is_new):
    before, lock = locked(), Lock()
    before.update(True, silent_s, PERIOD_S)

    lock.continue_from(before, silent_s)

    assert lock.confirm() == is_new


@pytest.mark.parametrize(("silent_s", "lost"), [(0.6, False), (0.9, True)])
def test_a_loss_waits_a_while_for_the_first_look_for_a_successor(silent_s, lost):
    lock = locked()

    lock.update(True, silent_s, PERIOD_S)

    assert lock.expire(searched=False) == lost
