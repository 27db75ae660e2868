"""A platform's other sensors: attitude, compass, speed log and GNSS. Both `rx` and `nav` read them."""
