"""Radios, through the C interface of libSoapySDR and in a process of their own."""
