"""The analysis of small networks, by dense algebra batched over points."""
