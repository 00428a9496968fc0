import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxmatch as jm
from jaxmatch.noise import STUDENT
from jaxmatch.noise.series import padded, prepare
from jaxmatch.posterior import em


@pytest.mark.slow
def test_raw_weather_in_float32_under_jit_and_vmap():
    """Two related windows, an unrelated one, and one with an infinite value."""
    x, truth = (frame.to_numpy(np.float32).reshape(2, 150, 4) for frame in jm.load_weather())
    x, truth = x[[0, 1, 0, 0]], truth[[0, 1, 1, 0]]
    y = truth[:, np.random.default_rng(0).permutation(150)]
    y[3, 5, 1] = np.inf
    found = jax.jit(jax.vmap(jm.learned_matching))(jax.random.split(jax.random.key(0), 4), x, y)
    recovery = (np.take_along_axis(y, np.asarray(found.order)[..., None], axis=1) == truth).all(axis=2).mean(axis=1)
    assert found.status.tolist() == [jm.Status.OK] * 3 + [jm.Status.FAILED]
    assert recovery[:2].min() > 0.75
    np.testing.assert_allclose(found.confidence[:2].mean(axis=1), recovery[:2], atol=0.12)
    assert found.confidence[2].mean() < 0.08
    assert (found.order[3] == -1).all()


def test_padding_does_not_change_the_beliefs():
    x, y = (np.float32(frame.to_numpy()[:131] - frame.mean().to_numpy()) for frame in jm.load_weather())
    labels = np.lexsort(y.T)
    series, start = prepare(x, y[labels]), jm.match(x, y[labels], "assignment").order

    def beliefs(size):
        larger = padded(series, size, size)
        track = em.begin(
            STUDENT, larger, np.pad(start, (0, size - 131), constant_values=-1), 31, em.settings_of(0, 0.5)
        )
        track = jax.device_get(em.advance(STUDENT, larger, track))
        matrix = jnp.zeros((size, size + 1)).at[np.arange(size)[:, None], track.rows].add(track.beliefs.marginals)
        return matrix[:131, :131], track.score

    (tight, tight_score), (loose, loose_score) = beliefs(131), beliefs(160)
    np.testing.assert_allclose(tight, loose, atol=0.01)
    assert tight_score == pytest.approx(loose_score, abs=0.1)
