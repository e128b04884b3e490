import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from safetensors import safe_open
from safetensors.numpy import load_file, save_file
from scipy.spatial.transform import Rotation

from baselines.coil_model import LearnedCoupling, learned_coupling, quantise
from baselines.coil_model.certificate import HIGH, LOW, certify, errors, learned_derivatives, true_derivatives
from baselines.coil_model.kernels import residuals
from baselines.coil_model.learned import CoilNotes
from baselines.coil_model.pose import DIPOLE_COLUMN, Shape, axes_at, features, residual
from baselines.network import Network, activation
from baselines.shipped import WEIGHTS
from benchmarks.allocation import COIL, random_problems
from magswarm_env.physics import Coil, coupling

MODEL = LearnedCoupling.load()
NETWORK, THIN, EYE = MODEL._network, Shape(), np.eye(3)
POSES = np.random.default_rng(0).uniform(LOW, HIGH, (3000, 4))


def poses(count, seed, *limits):
    positions, rotations, _ = random_problems(count, seed, *limits)
    return positions[:, 0], rotations[:, 0], rotations[:, 1]


def relative(g, exact):
    return np.linalg.matrix_norm(g - exact) / np.linalg.matrix_norm(exact)


@pytest.mark.parametrize(
    "coil", [COIL, Coil(radius=0.0375, axes=2), Coil(radius=2.0)], ids=lambda coil: str(coil.radius)
)
def test_accuracy_on_unseen_poses_for_any_radius(coil):
    r, rot_j, rot_k = poses(5000, 7)
    args = r * coil.radius / 0.075, rot_j, rot_k, coil
    error = relative(learned_coupling(*args), coupling(*args))
    assert np.median(error) < 1e-3
    assert np.percentile(error, 99) < 1e-2


def test_offsets_and_aligned_coils():
    coil = Coil(radius=0.075, offset=((0.01, 0, 0), (0, 0, 0.02), (0, -0.01, 0)))
    args = (*poses(500, 1, 3, 6), coil)
    assert relative(learned_coupling(*args, coil_k=COIL), coupling(*args, coil_k=COIL)).max() < 3e-3
    args = np.outer([2.25 * 0.075, 0.18, 0.2, 0.45], EYE[0]), EYE, EYE, COIL
    assert relative(learned_coupling(*args), coupling(*args)).max() < 1e-2


def test_it_fades_into_the_dipole_model():
    for radii in (12, 30, 1000):
        args = (*poses(200, 2, radii, radii), COIL)
        assert relative(learned_coupling(*args), coupling(*args, "dipole")).max() < 6 / radii**2
        assert relative(learned_coupling(*args), coupling(*args)).max() < 0.1 / radii**2


@given(st.integers(0, 10**6))
def test_it_turns_with_the_world_and_reverses_with_a_winding(seed):
    (r,), (rot_j,), (rot_k,) = poses(1, seed)
    turn, g = Rotation.random(rng=seed).as_matrix(), learned_coupling(r, rot_j, rot_k, COIL)
    signs = np.kron([1, -1, -1], [-1, 1, -1])
    moved = learned_coupling(turn @ r, turn @ rot_j * [-1, 1, -1], turn @ rot_k * [1, -1, -1], COIL)
    assert relative(moved, np.kron(np.eye(2), turn) @ g * signs) < 1e-12


@pytest.mark.parametrize(
    ("distance", "coil", "other", "message"),
    [
        (0.165, COIL, None, "2.25 radii"),
        (0.3, Coil(radius=0.075, thickness=0.01), None, "train coil-model"),
        (0.3, COIL, Coil(radius=0.05), "train coil-model"),
        (0.3, Coil(radius=(0.075, 0.05), axes=2), None, "train coil-model"),
        (0.6, Coil(radius=0.075, height=0.2), None, "train coil-model"),
    ],
)
def test_it_says_where_it_does_not_hold(distance, coil, other, message):
    with pytest.raises(ValueError, match=message):
        learned_coupling([distance, 0, 0], EYE, EYE, coil, coil_k=other)


def test_the_kernel_is_the_plain_network():
    pose = POSES[:, 0], *axes_at(np.cos(POSES[:, 1:].T), np.sin(POSES[:, 1:].T))
    x = np.column_stack(features(*pose))
    for i, (weight, bias) in enumerate(zip(NETWORK.weights, NETWORK.biases, strict=True)):
        x = (activation(x) if i else x) @ weight.T + bias
    assert np.allclose(np.column_stack(residual(x.T, *pose)), residuals(POSES, THIN, NETWORK)[1], atol=1e-11)


@pytest.mark.parametrize(
    "shape",
    [THIN, Shape(target=(0.8, 0.1, 0.2), source=(1.2, 0, 0)), Shape(target=(0.13, 0, 1.6))],
    ids=["thin", "thick", "rod"],
)
@pytest.mark.parametrize("top", [0.3, 1.0])
def test_the_bounds_on_derivatives_hold(shape, top):
    low, high, step = np.array([top - 0.02, 1.4, 1.4, 0]), np.array([top, *HIGH[1:3], 0.2]), 2e-3
    inside = np.random.default_rng(0).uniform(low + step, high - step, (40, 4))
    bounds = true_derivatives(shape, top), learned_derivatives(NETWORK, low, high, np.array([2, 12, 12, 12]))
    for axis, shift in enumerate(step * np.eye(4)):
        before, at, after = (
            np.array(residuals(inside + i * shift, shape, NETWORK)) / DIPOLE_COLUMN for i in (-1, 0, 1)
        )
        found = np.linalg.norm([(after - before) / (2 * step), (after - 2 * at + before) / step**2], axis=3).max(axis=2)
        assert np.all(np.array(bounds)[:, :, axis] >= found.T)


def test_the_shipped_certificate():
    stored, coarse = MODEL.certificate, certify(THIN, NETWORK, seed=5, nodes=1e4)
    assert coarse.worst_found == pytest.approx(stored.worst_found, rel=0.1)
    assert coarse.worst_found < stored.bound < 30 * stored.worst_found
    assert stored.bound < stored.lipschitz_bound < coarse.lipschitz_bound
    assert coarse.sampled_bound == pytest.approx(stored.sampled_bound, rel=0.05)


@pytest.mark.parametrize("peak", [0.3, 0.55, 0.8])
def test_the_certificate_covers_an_error_that_peaks_between_its_nodes(peak):
    """Two units make a bump in the torque, where the source's axis is `peak` rad from the line of sight."""
    hidden = np.zeros((2, 5))
    hidden[:, 1] = 4.0
    output = np.zeros((8, 2))
    output[6] = 1e4, -1e4
    bumpy = Network((hidden, output), (np.array([0.5, -0.5]) - 4.0 * np.cos(2 * peak), np.zeros(8)))
    certificate = certify(THIN, bumpy, nodes=1000)
    model = LearnedCoupling(bumpy, CoilNotes(shape=THIN, seed=0, steps=0, certificate=certificate))

    turned = Rotation.from_rotvec(np.outer(np.linspace(0, np.pi / 2, 2001), [0, 0, 1])).as_matrix()
    pose = [2.25, 0, 0], EYE, turned, Coil(radius=1.0)
    wrong = (model(*pose) - coupling(*pose)) * np.repeat([2.25**4, 2.25**3], 3)[:, None]
    worst = np.linalg.norm(wrong, axis=1).max() / DIPOLE_COLUMN
    assert worst < certificate.bound
    assert worst < certificate.lipschitz_bound


def test_a_quantised_model_does_not_pass_off_the_originals_certificate():
    coarse = quantise(MODEL, bits=4, orders=1, protected=0)
    rounded = coarse.model()
    flipped = coarse.flip([3]).model()
    args = [0.2, 0, 0], EYE, EYE, COIL
    lifted = np.diag([12.5**2, 0, 0])
    wrong = np.linalg.norm(0.5e-7 * (rounded(*args) - coupling(*args))[:3] @ lifted.ravel())
    assert wrong > MODEL.certificate.force_error(0.2, lifted)
    for model in (rounded, flipped, quantise(flipped).model()):
        assert "bound" not in repr(model)
        with pytest.raises(ValueError, match="has no certificate"):
            print(model.certificate)
    assert MODEL.ancestors == ()
    assert rounded.ancestors == flipped.ancestors[:1] == (MODEL,)
    assert np.array_equal(flipped.ancestors[1](*args), rounded(*args))


def test_the_certificate_bounds_a_force_once_it_is_scaled_by_the_amplitudes():
    """The paper adds the error in G to a force. Unscaled, that is over 100,000 times too large."""
    args, lifted = (*poses(2000, 3, 2.25, 2.25), COIL), np.diag([12.5**2, 0, 0])
    worst = np.linalg.norm(0.5e-7 * (learned_coupling(*args) - coupling(*args))[:, :3] @ lifted.ravel(), axis=1).max()
    bound = MODEL.certificate.force_error(2.25 * 0.075, lifted)
    assert worst < bound < 30 * worst
    assert MODEL.certificate.bound * DIPOLE_COLUMN / (2.25 * 0.075) ** 4 > 1e5 * bound


def test_a_bound_without_the_training_residual_fails():
    untrained = Network((np.zeros((8, 5)),), (np.zeros(8),))
    slopes, spacing = true_derivatives(THIN, 1.0)[0], 1e-3  # the network's own slope is zero
    assert errors(np.array([[1.0, 0, 0, 0]]), THIN, untrained)[0] > slopes.sum() * spacing / 2


@pytest.mark.parametrize(("bits", "orders"), [(1, 9), (4, 1), (4, 3), (8, 2)])
def test_each_order_leaves_at_most_its_share(bits, orders):
    quantised = quantise(bits=bits, orders=orders, protected=0).model()._network
    for weight, original in zip(quantised.weights, NETWORK.weights, strict=True):
        assert np.abs(weight - original).max() == pytest.approx(np.abs(original).max() / 2 ** (bits * orders), rel=1e-6)


def harm(quantised):
    network = quantised.model()._network
    change = residuals(POSES[:50], THIN, network)[1] - residuals(POSES[:50], THIN, NETWORK)[1]
    return network.lipschitz() / NETWORK.lipschitz(), np.linalg.norm(change, axis=1).max() / DIPOLE_COLUMN


@pytest.mark.parametrize(("protected", "flips"), [(1, 1), (3, 8)])
def test_the_degradation_bound_holds_over_1000_random_flips(protected, flips):
    quantised, rng = quantise(bits=4, orders=5, protected=protected), np.random.default_rng(0)
    found = [harm(quantised.flip(rng.choice(quantised.exposed_bits, flips, replace=False))) for _ in range(1000)]
    assert np.all(np.max(found, axis=0) <= quantised.degradation(flips))
    assert len(set(found)) > 900


@pytest.mark.slow
@pytest.mark.parametrize(("protected", "flips"), list(itertools.product((0, 1, 3), (1, 30))))
def test_it_holds_for_the_worst_flips(protected, flips):
    """Top bits of the first exposed order, where they raise the spectral norms most, or move the output most."""
    quantised = quantise(bits=4, orders=6, protected=protected)
    rises = np.where(quantised._codes[protected] < 8, 1, -1)
    leverage = []
    for weight in NETWORK.weights:
        left, sizes, right = np.linalg.svd(weight)
        leverage.append(np.outer(left[:, 0], right[0]).ravel() * np.abs(weight).max() / sizes[0])
    steepest = 4 * np.argsort(rises * np.concatenate(leverage))[-flips:] + 3
    candidates = 4 * np.arange(0, len(rises), 5) + 3
    loudest = candidates[np.argsort([harm(quantised.flip([bit]))[1] for bit in candidates])[-flips:]]
    bound, clean = quantised.degradation(flips), harm(quantised)
    assert clean[0] < harm(quantised.flip(steepest))[0] <= bound.lipschitz_ratio
    assert clean[1] < harm(quantised.flip(loudest))[1] <= bound.added_error


def test_quantisation_itself_must_be_counted():
    coarse = quantise(bits=2, orders=1, protected=1)  # nothing can flip, so the paper's γ is 1
    assert 1 < harm(coarse)[0] <= coarse.degradation(0).lipschitz_ratio


def test_flips_undo_themselves_and_cannot_reach_protected_bits():
    quantised = quantise()
    assert harm(quantised.flip([5, 99]).flip([99, 5])) == harm(quantised)
    assert np.array_equal(quantised.flip(np.arange(quantised.exposed_bits))._codes[:4], quantised._codes[:4])
    args = (*poses(200, 4), COIL)
    assert np.median(relative(quantised.model()(*args), coupling(*args))) < 1e-3
    for bad in ([quantised.exposed_bits], [-1], [0.5]):
        with pytest.raises(ValueError, match="bits to flip"):
            quantised.flip(bad)


def test_the_weights_are_small():
    assert 0 < sum(path.stat().st_size for path in WEIGHTS.iterdir()) < 2e6


def test_bad_weight_files_are_named(tmp_path):
    source, path = WEIGHTS / "coil-model.safetensors", tmp_path / "bad.safetensors"
    with safe_open(source, "numpy") as file:
        tensors, header = load_file(source), json.loads(file.metadata()["magswarm"])
    for change, notes, message in [
        ({}, {"version": 3}, "format version 3"),
        ({}, {"version": 2}, "must list 1 to 36 networks"),
        ({}, {"version": 2, "notes": [header["notes"]]}, "no tensor '0.weight0'"),
        ({}, {"format": "magswarm-noda"}, "not a magswarm-coil-model file"),
        ({}, {"notes": {}}, "shape: Field required"),
        ({"weight1": np.zeros((3, 3))}, {}, "layers do not lead"),
        ({"bias0": tensors["bias0"] * np.nan}, {}, "not finite"),
    ]:
        save_file(tensors | change, path, {"magswarm": json.dumps(header | notes)})
        with pytest.raises(ValueError, match=f"bad.safetensors: .*{message}"):
            LearnedCoupling.load(path)
    for content in (b"", b"\x80\x04 a pickle", source.read_bytes()[:-9], bytes(2**24 + 1)):
        path.write_bytes(content)
        with pytest.raises(ValueError, match=r"bad\.safetensors: "):
            LearnedCoupling.load(path)
