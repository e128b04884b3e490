"""The virtual rig: the firmware's logic over the simulator, behind real ports. Not public but for `VirtualRig`."""
