"""The kernels' formulas on arrays of JAX or torch. These files lay out the work, and hold no physics of their own."""
