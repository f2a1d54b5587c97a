"""Pure, masked, unreduced losses."""
