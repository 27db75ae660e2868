"""NMEA 0183 sentences for the tests of sensors."""

from functools import reduce
from operator import xor

SHIP_LOG = "ships/NBP1406_{}-2014-08-01"  # in ../shared: seap, s330 or gyr1


def sentence(body):
    return f"${body}*{reduce(xor, body.encode()):02X}"


def gga(tag):
    return sentence(f"GPGGA,{tag},2200.1200,S,01756.3600,W,1,10,0.9,1.5,M,4.5,M,,")
