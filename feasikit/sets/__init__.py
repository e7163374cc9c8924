"""Sets as users declare them, and the oracles that answer for them. Private."""
