"""Where IQ comes from: the simulator, radios, streams and recordings."""
