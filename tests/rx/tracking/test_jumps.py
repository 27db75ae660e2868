from ntnfix.rx.tracking.jumps import JumpClassifier

SAMPLE_M = 9.76
VARIANCE_M2 = 0.15**2


def test_a_lost_sample_is_known_at_once():
    assert JumpClassifier(SAMPLE_M).take(10.0, -SAMPLE_M + 0.1, VARIANCE_M2)


def test_another_step_is_known_when_it_has_lasted():
    classifier = JumpClassifier(SAMPLE_M)

    assert not classifier.take(10.0, 25.0, VARIANCE_M2)
    assert classifier.lasting_m(11.0) is None
    assert classifier.lasting_m(12.0) == 25.0
    assert classifier.lasting_m(13.0) is None


def test_an_outlier_of_one_second_is_no_step():
    classifier = JumpClassifier(SAMPLE_M)

    assert not classifier.take(10.5, 10 * SAMPLE_M, VARIANCE_M2)
    assert not classifier.take(11.5, -10 * SAMPLE_M, VARIANCE_M2)
    assert classifier.lasting_m(20.0) is None


def test_among_jumps_each_second_only_a_large_one_is_a_step():
    classifier = JumpClassifier(SAMPLE_M)
    for second, jump_m in enumerate([6.0, -SAMPLE_M, 14.0, -20.0]):
        assert not classifier.take(second, jump_m, VARIANCE_M2)
        assert classifier.lasting_m(second + 0.9) is None

    classifier.take(4.0, -100.0, VARIANCE_M2)
    assert classifier.lasting_m(6.0) == -100.0
