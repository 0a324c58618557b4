"""The compiled event loops, and the driver that spreads them over cores and devices."""
