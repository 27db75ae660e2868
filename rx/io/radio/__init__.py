"""Live samples: a SoapySDR radio, GNU Radio, or a virtual radio over ZeroMQ."""
