import warnings

import numpy as np
import pytest
from sklearn.cluster import DBSCAN
from sklearn.manifold import TSNE, trustworthiness
from sklearn.neural_network import MLPClassifier

from eegx.errors import EegxError
from eegx.models.wcmf import clustering, embedding, network


@pytest.mark.parametrize("n_features", [1, 3])
def test_the_network_follows_mlpclassifier_from_the_same_start(n_features, monkeypatch):
    random = np.random.default_rng(0)
    y = random.integers(0, 2, 450)
    X = random.normal(size=(450, n_features)) + y[:, np.newaxis]
    start = network.initial_network(n_features, random)
    given = [(start[:-3], start[-3]), (start[-2][:, np.newaxis], start[-1, :1])]
    monkeypatch.setattr(MLPClassifier, "_init_coef", lambda *_: [each.astype(float) for each in given.pop(0)])
    peer = MLPClassifier(shuffle=False).fit(X, y)
    assert 20 < peer.n_iter_ < 200
    scores = network.network_scores(network.train_network(start, X, y, None), X)
    np.testing.assert_allclose(scores, peer.predict_proba(X)[:, 1], atol=5e-3)


def test_cluster_counts_equal_dbscans():
    random = np.random.default_rng(0)
    X = random.normal(size=(80, 3)) + np.repeat(3 * random.normal(size=(4, 3)), 20, axis=0)
    radii, counts = clustering.cluster_counts(X)
    expected = [
        DBSCAN(radius * (1 + 1e-9), min_samples=clustering.NEIGHBOURHOOD).fit_predict(X).max() + 1
        for radius in radii[::12]
    ]
    assert counts[::12].tolist() == expected and len(set(expected)) > 3


def divergence(X, points):
    joint = embedding.affinities(X).toarray()
    near = 1 / (1 + ((points[:, np.newaxis] - points) ** 2).sum(axis=-1)) - np.eye(len(points))
    return np.sum(joint[joint > 0] * np.log(joint[joint > 0] / (near / near.sum())[joint > 0]))


def test_t_sne_is_as_good_as_scikit_learns():
    # Either descent ends in one of many local minima, so the two are compared over several sets.
    random, ratios, gains = np.random.default_rng(0), [], []
    for _ in range(9):
        X = random.normal(size=(100, 10)) + np.repeat(random.normal(size=(4, 10)), 25, axis=0)
        peer, points = TSNE(random_state=0, max_iter=750).fit(X), embedding.tsne(X)
        assert divergence(X, peer.embedding_) == pytest.approx(peer.kl_divergence_, rel=0.1)
        ratios.append(divergence(X, points) / divergence(X, peer.embedding_))
        gains.append(trustworthiness(X, points) - trustworthiness(X, peer.embedding_))
    assert np.median(ratios) < 1.05 and np.median(gains) > -0.01


@pytest.mark.parametrize("X", [np.ones((1, 2)), np.ones((9, 2)), np.eye(2), np.arange(12.0)[:, None] // 6])
def test_t_sne_takes_few_and_repeated_samples(X):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        points = embedding.tsne(X)
    assert points.shape == (len(X), 2) and np.isfinite(points).all()


@pytest.mark.parametrize("shape", [(4, 100), (6, 100), (5, 0), (500,)])
def test_a_network_of_another_shape_never_reaches_the_kernel(shape):
    with pytest.raises(EegxError, match="does not fit"):
        network.network_scores(np.ones(shape), np.ones((3, 2)))
