"""Sharing the one beam among tracking, the search and the link."""
