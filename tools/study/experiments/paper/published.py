"""The paper's own figures (Menzione, Gonzalez-Garrido, Ronteix-Jacquet and Picchi)."""

ESTIMATORS = ("j0", "j1", "j2", "j3")
AOA_SCALES = {"Best": 1 / 3, "Nominal": 1.0, "Worst": 3.0}

# Section 5.1
GRID_LATITUDES_DEG = (0, 10, 20, 30, 40, 50, 60, 70)
GRID_LONGITUDES_DEG = (0, 60, 120, 180)
GRID_DURATION_S = 1200

# Table 4, in the order of ESTIMATORS
GRID_ERROR_KM = {
    "Best": {
        "Mean": (7.02, 1.87, 1.38, 1.10),
        "Median": (6.85, 1.27, 1.10, 0.98),
        "Standard deviation": (1.09, 1.62, 0.68, 0.41),
        "Maximum": (11.00, 6.50, 3.07, 2.48),
        "Minimum": (5.60, 1.03, 0.88, 0.70),
    },
    "Nominal": {
        "Mean": (21.23, 5.92, 4.01, 2.83),
        "Median": (20.54, 3.78, 3.31, 2.62),
        "Standard deviation": (3.64, 4.90, 1.75, 0.67),
        "Maximum": (32.73, 19.42, 8.19, 4.94),
        "Minimum": (16.82, 3.09, 2.58, 2.11),
    },
    "Worst": {
        "Mean": (62.12, 16.82, 11.41, 8.90),
        "Median": (62.15, 11.37, 9.59, 8.23),
        "Standard deviation": (7.36, 14.58, 4.83, 2.17),
        "Maximum": (87.66, 57.49, 24.42, 14.69),
        "Minimum": (50.65, 9.28, 7.80, 6.25),
    },
}
HEADLINE_ERROR_M = 2830.0  # J3's mean in Nominal

# Table 5
VEHICLE_ERROR_KM = (61.88, 11.71, 10.30, 9.50)
