from hardware_env.calibration.read import Sources
from hardware_env.layout import Layout


def read_log(files, task, **arguments):
    """By the tables' own clocks."""
    sources = Sources(files, task, Layout(task), **arguments)
    return sources.log(sources.alignments()[0])
