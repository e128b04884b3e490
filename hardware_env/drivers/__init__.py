"""How the host talks to a rig's electronics."""
