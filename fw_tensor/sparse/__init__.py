"""All pairs on sparse graphs: many sources at once, in the lanes or the bits of a vector."""
