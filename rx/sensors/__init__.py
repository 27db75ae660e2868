"""The receiver on a platform that turns, pitches and rolls."""
