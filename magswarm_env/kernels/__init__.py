"""How arithmetic is compiled, cached and shared between cores. Nothing else knows numba's insides."""
