"""Small networks: every path is listed, and the state holds path flows."""
