"""From a request to a checked loop, and back to a result."""
