"""What points a real antenna: a phased array's driver, or a rotator."""
