"""Planning all bodies' paths."""
