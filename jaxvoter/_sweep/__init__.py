"""Parameter sweeps that can be stopped, resumed, grown and distributed."""
