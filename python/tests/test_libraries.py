import kith
import numpy as np
import pytest
from sklearn import datasets, neighbors
from sklearn.manifold import trustworthiness
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import parametrize_with_checks


@parametrize_with_checks([kith.KNeighborsTransformer()])
def test_scikit_learns_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("mode", ["distance", "connectivity"])
def test_the_transformer_gives_scikit_learns_graphs(vectors, mode):
    ours, theirs = (it.KNeighborsTransformer(mode=mode, n_neighbors=4) for it in (kith, neighbors))
    for graphs in [
        [it.fit_transform(vectors[:800]) for it in (ours, theirs)],
        [it.transform(vectors[800:]) for it in (ours, theirs)],
        [it.kneighbors_graph(mode=mode) for it in (ours, theirs)],
    ]:
        assert graphs[0].shape == graphs[1].shape
        np.testing.assert_array_equal(graphs[0].indices, graphs[1].indices)
        np.testing.assert_allclose(graphs[0].data, graphs[1].data, atol=1e-3)


def test_a_pipeline_classifies_as_plain_neighbours_do(vectors):
    labels = vectors[:, 0] > vectors[:, 1]
    classifier = neighbors.KNeighborsClassifier(metric="precomputed")
    pipeline = make_pipeline(kith.KNeighborsTransformer(), classifier)
    ours, theirs = (
        it.fit(vectors[:800], labels[:800]) for it in (pipeline, neighbors.KNeighborsClassifier())
    )
    np.testing.assert_array_equal(ours.predict(vectors[800:]), theirs.predict(vectors[800:]))


@pytest.mark.filterwarnings("ignore:precomputed_knn")
def test_umap_embeds_the_graph():
    import umap

    digits = datasets.load_digits().data[:600]
    graph = kith.knn_graph(digits, 14, include_self=True)
    embedding = umap.UMAP(precomputed_knn=graph, n_epochs=60).fit_transform(digits)
    assert trustworthiness(digits, embedding) > 0.95


def test_scanpy_gets_its_own_neighbours(vectors):
    import scanpy

    graphs = []
    for transformer in [
        kith.KNeighborsTransformer(n_neighbors=10),
        # Its brute force leaves some rows a little above zero from themselves.
        neighbors.KNeighborsTransformer(n_neighbors=10, algorithm="kd_tree"),
    ]:
        cells = scanpy.AnnData(vectors)
        scanpy.pp.neighbors(cells, transformer=transformer, use_rep="X")
        graphs.append(cells.obsp["connectivities"].toarray())
    np.testing.assert_allclose(*graphs, atol=1e-3)
