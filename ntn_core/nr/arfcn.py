"""The numbers by which RRC names radio frequencies (TS 38.104, 5.4.2.1)."""

# The global raster's ranges: first ARFCN, its frequency and the step (Table 5.4.2.1-1).
_RASTER = ((2016667, 24250.08e6, 60e3), (600000, 3000e6, 15e3), (0, 0.0, 5e3))


def arfcn_hz(arfcn: int) -> float:
    return next(base_hz + (arfcn - first) * step_hz for first, base_hz, step_hz in _RASTER if arfcn >= first)


def nearest_arfcn(frequency_hz: float) -> int:
    first, base_hz, step_hz = next((row for row in _RASTER if frequency_hz >= row[1]), _RASTER[-1])
    return first + round((frequency_hz - base_hz) / step_hz)
