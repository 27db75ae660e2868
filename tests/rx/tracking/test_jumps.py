import pytest

from ntnfix.rx.tracking.jumps import DelayJump, JumpCause, JumpClassifier

SAMPLE_M = 9.76
SNR = 2.0


def jump(time_s, size_m, snr_before=SNR):
    return DelayJump(time_s, size_m, 0.15**2, snr_before)


@pytest.fixture
def classifier():
    return JumpClassifier(SAMPLE_M)


def test_a_lost_sample_is_known_at_once(classifier):
    assert classifier.take(jump(10.0, -SAMPLE_M + 0.1)) is JumpCause.LOST_SAMPLES


def test_another_step_is_known_when_it_has_lasted(classifier):
    assert classifier.take(jump(10.0, 25.0)) is None
    assert classifier.lasting(11.0, SNR) is None
    assert classifier.lasting(12.0, SNR) == (JumpCause.CLOCK_STEP, 25.0)
    assert classifier.lasting(13.0, SNR) is None


def test_an_outlier_of_one_second_is_no_step(classifier):
    assert classifier.take(jump(10.5, 10 * SAMPLE_M)) is None
    assert classifier.take(jump(11.5, -10 * SAMPLE_M)) is None
    assert classifier.lasting(20.0, SNR) is None


def test_among_jumps_each_second_only_a_large_one_is_a_step(classifier):
    for second, size_m in enumerate([6.0, -SAMPLE_M, 14.0, -20.0]):
        assert classifier.take(jump(second, size_m)) is None
        assert classifier.lasting(second + 0.9, SNR) is None

    classifier.take(jump(4.0, -100.0))
    assert classifier.lasting(6.0, SNR) == (JumpCause.CLOCK_STEP, -100.0)


def test_the_end_of_a_reflection_is_no_loss_even_if_it_is_whole_samples_long(classifier):
    classifier.take(jump(10.0, 6 * SAMPLE_M))
    assert classifier.lasting(12.0, SNR / 4)[0] is JumpCause.REFLECTION

    assert classifier.take(jump(30.0, -6 * SAMPLE_M, SNR / 4)) is JumpCause.DIRECT_PATH
    assert classifier.take(jump(40.0, -6 * SAMPLE_M)) is JumpCause.LOST_SAMPLES


def test_a_path_that_is_shorter_and_weaker_is_no_reflection(classifier):
    assert classifier.explain(-25.0, SNR, SNR / 4) is JumpCause.CLOCK_STEP
