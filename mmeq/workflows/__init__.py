"""What drives many sweeps: refinement and scheduled updates."""
