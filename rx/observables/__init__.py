"""Turns the blocks of one second into range, rate and direction."""
