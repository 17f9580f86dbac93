"""From class flows on links to flows on paths: those of greatest entropy."""
