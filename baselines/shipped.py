"""Where the package keeps its trained weights."""

from pathlib import Path

WEIGHTS = Path(__file__).with_name("weights")
