"""Fixes for other programs: NMEA, logs, tracks and a UE position file."""
