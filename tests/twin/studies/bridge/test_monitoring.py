import numpy as np
import pytest
from scipy.signal import welch

from twin.studies.bridge.monitoring import RATE_HZ, ModalData, Monitoring


def test_accelerations_have_the_spectrum_of_the_modes(chains):
    monitoring, damage = chains["scour"].monitoring, np.array([9.0])
    record = monitoring.accelerations(damage, np.random.default_rng(0))
    hz, power = welch(record[:, 2], RATE_HZ, nperseg=2048)

    own_hz, shapes = monitoring.bridge.modes(damage, 20)
    receptance = 1 / (own_hz**2 - hz[:, None] ** 2 + 0.04j * own_hz * hz[:, None])
    from_each_node = (hz[:, None] ** 2 * receptance * shapes[:, monitoring.nodes[2]]) @ shapes
    expected = (abs(from_each_node) ** 2).sum(axis=1) * 2 / RATE_HZ
    for low, high in ((3, 6), (6, 10), (10, 20), (20, 30), (30, 45)):
        band = (low < hz) & (hz < high)
        assert power[band].sum() == pytest.approx(expected[band].sum(), rel=0.3)


@pytest.mark.parametrize(("kind", "damage"), [("scour", [6.0]), ("corrosion", [5.0, 1.5])])
def test_the_whole_chain_finds_the_modes_and_the_damage(chains, kind, damage):
    monitoring = chains[kind].monitoring
    data = monitoring.identified(np.log([damage]), np.random.default_rng(0))
    true_hz, _ = monitoring.bridge.modes(np.array(damage), 6)
    assert np.exp(data.log_eigenvalues[0] / 2) / (2 * np.pi) == pytest.approx(true_hz, rel=0.01)

    grid = monitoring.grid.log_damage
    likeliest = grid[monitoring.log_likelihoods(data).all_at(grid).argmax()]
    assert likeliest == pytest.approx(np.log(damage), abs=monitoring.grid.step)


def test_pairing_skips_a_missing_mode_and_spurious_ones(chains):
    monitoring = chains["scour"].monitoring
    true_hz, shapes = monitoring.bridge.modes(np.array([30.0]), 6)
    shapes = shapes[:, monitoring.nodes]
    # The second is lost; one stray has its frequency, and one the third's shape.
    found_hz = np.array([true_hz[0], true_hz[1], 12.0, *true_hz[2:]])
    found_shapes = np.vstack([-shapes[0], shapes[5], shapes[2], 3 * shapes[2:]])
    own, theirs = monitoring.paired(found_hz, found_shapes)
    assert (own.tolist(), theirs.tolist()) == ([0, 2, 3, 4, 5], [0, 3, 4, 5, 6])


def test_the_likelihood_is_the_papers_and_leaves_out_a_missing_mode(chains):
    monitoring = chains["corrosion"].monitoring
    data = monitoring.with_noise(np.log([[4.0, 2.0]]), np.random.default_rng(0))
    eigenvalues, curvatures = data.log_eigenvalues.copy(), -7 * data.curvatures
    eigenvalues[0, 2], curvatures[0, 2] = np.nan, np.nan

    def written_out(damage):
        hz, shapes = monitoring.bridge.modes(np.array(damage), 6)
        total = 0
        for mode in (0, 1, 3, 4, 5):
            model, seen = np.diff(shapes[mode, 8:200:8], 2), curvatures[0, mode]
            scaled = seen * (seen @ model) / (seen @ seen)
            total += ((scaled - model) ** 2).sum() / (scaled @ scaled)
            total += (eigenvalues[0, mode] - np.log((2 * np.pi * hz[mode]) ** 2)) ** 2
        return -total / (2 * 0.02**2)

    tried = [[4.0, 2.0], [2.0, 4.0], [0.5, 9.0]]
    found = monitoring.log_likelihoods(ModalData(eigenvalues, curvatures)).all_at(np.log(tried))
    assert found[:, 0] == pytest.approx([written_out(damage) for damage in tried], abs=0.02)


def test_24_sensors_tell_corrosion_better_than_12(chains):
    chain, rng = chains["corrosion"], np.random.default_rng(0)
    grid, truth = chain.growth.grid, np.log([[3.0, 3.0]] * 200)
    errors = []
    for monitoring in (Monitoring.of(chain.monitoring.bridge, grid, 12, 0.02), chain.monitoring):
        likelihoods = monitoring.log_likelihoods(monitoring.with_noise(truth, rng))
        likeliest = grid.log_damage[likelihoods.all_at(grid.log_damage).argmax(axis=0)]
        errors.append(np.abs(likeliest - truth).mean())
    assert errors[1] < 0.85 * errors[0]


def test_errors_pass_from_one_record_to_other_states_with_its_misses(chains):
    monitoring, seen_at, other = chains["corrosion"].monitoring, np.log([[3, 2]]), np.log([[1, 6]])
    exact = monitoring.exact(seen_at)
    seen = ModalData(exact.log_eigenvalues + 0.01, -(exact.curvatures + 0.002))
    seen.log_eigenvalues[0, 4], seen.curvatures[0, 4] = np.nan, np.nan
    errors = monitoring.errors(seen_at, seen)
    data = monitoring.with_errors(errors, other, np.random.default_rng(0))

    hz, _ = monitoring.bridge.modes(np.array([1.0, 6.0]), 6)
    hz[4] = np.nan
    expected = np.log((2 * np.pi * hz) ** 2) + 0.01
    assert data.log_eigenvalues[0] == pytest.approx(expected, abs=1e-5, nan_ok=True)
    added = (data.curvatures - monitoring.exact(other).curvatures)[0, [0, 1, 2, 3, 5]]
    assert added == pytest.approx(np.full((5, 22), 0.002))
