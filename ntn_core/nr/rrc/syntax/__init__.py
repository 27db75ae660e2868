"""The ASN.1 types of system information (TS 38.331, Release 18), as tables for `uper`.

Names, order and ranges are the standard's. A test holds every one of them against pycrate.
"""
