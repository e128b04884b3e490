"""The parts of a controller that one body of a lattice runs, on its own edges and its neighbours' messages."""
