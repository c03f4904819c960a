"""One file for each kind of sketch, and the exact accumulator that they share."""
