"""The equations behind `hmf`, `pair` and `exact`."""
