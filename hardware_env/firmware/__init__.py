"""What runs on a board: copy `device.py`, `vl53l0x.py` and `main.py` to it. The host imports `device` too."""
