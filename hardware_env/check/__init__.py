"""`magswarm rig check`: what is wrong with a new rig, found at low current."""
