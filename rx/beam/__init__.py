"""Steering: the sky search, the angle of arrival and the sharing of one beam."""
