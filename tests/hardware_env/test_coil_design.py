import json
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from hardware_env import design_coil
from hardware_env.coil_design import WIRES
from leaderboards.cli import main


def test_the_wires_match_the_published_gauge_table():
    for gauge, ohms_a_kilometre in ((16, 13.17), (20, 33.31), (26, 133.9)):
        assert WIRES[f"enamelled-AWG{gauge}"].resistance * 1e3 == pytest.approx(ohms_a_kilometre, rel=2e-3)


def test_the_papers_inputs_give_its_coil_which_cannot_hold_its_slope():
    found = design_coil()
    assert (found.diameter, found.voltage) == pytest.approx((0.15, 11.1))
    assert (found.turns, found.dipole, found.thickness) == pytest.approx((120, 12.5, 0.01), rel=0.02)
    assert found.resistance == pytest.approx(2, rel=0.08)
    assert found.margin < 0
    assert found.reach == pytest.approx(0.31, abs=0.005)
    assert design_coil(start=found.reach).margin == pytest.approx(0, abs=1e-9)


def test_the_printed_formula_at_the_full_7_amperes_does_not_give_the_papers_table():
    found = design_coil(derating=1, voltage=11.1)
    assert (found.turns, found.resistance) == pytest.approx((101, 1.59), rel=0.01)


@given(st.sampled_from(list(WIRES)), st.floats(0.35, 1), st.floats(0.8, 3))
def test_a_design_keeps_its_limits_and_no_other_beats_it(wire, target, mass):
    needs = {"wire": wire, "target": target, "mass": mass, "height": 0.06, "slope": 0}
    found = design_coil(**needs)
    assert found.current * found.resistance <= found.voltage
    assert 2 * found.mass + 0.15 + 0.06 * found.voltage / 3.7 <= mass + 1e-9
    assert found.thickness <= found.diameter / 6 <= target / 18 + 1e-12
    assert found.dipole == pytest.approx(found.turns * found.current * math.pi * found.diameter**2 / 4)
    other = design_coil(**needs, diameter=target / 4, voltage=3.7)
    assert other.dipole**2 / other.mass <= found.dipole**2 / found.mass


def test_the_command(capsys):
    assert main(["design", "coil"]) == main(["design", "coil", "--wires"]) == 0
    assert "-3.47 mN: the coils CANNOT hold" in capsys.readouterr().out
    assert main(["design", "coil", "--slope", "1e-4", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["margin"] > 0
