import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from ntnfix.rx.control.beam.timeline import Timeline
from ntnfix.rx.dwell_requests import DwellRequest


@given(st.lists(st.tuples(st.integers(0, 2000), st.integers(1, 600), st.booleans()), max_size=30))
def test_a_timeline_always_leaves_time_to_turn(requests):
    timeline, whole = Timeline(15), []
    for number, (start, length, divisible) in enumerate(requests):
        request = DwellRequest(start, length, 0.0, 0.0, 1.0, 0, -1, number)
        if timeline.grant(request):
            whole.append(request)
        elif divisible:
            timeline.grant_parts(request, 20)

    dwells = timeline.dwells()
    assert np.all(dwells["start"][1:] - (dwells["start"] + dwells["length"])[:-1] >= 15)
    assert set(whole) <= set(dwells.tolist())
    for start, length, *_, number in dwells.tolist():
        assert requests[number][0] <= start and start + length <= sum(requests[number][:2])
