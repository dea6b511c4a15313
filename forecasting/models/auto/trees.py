"""Boosted trees whose leaves hold a value for every lead.

LightGBM (Ke et al. 2017) grows trees for a few leads. Their leaves are then boosted afresh for all
leads at once, which costs a fraction of a model for each lead and keeps the forecast smooth.
"""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from forecasting.arrays import Floats, Ints, Json, kernel
from forecasting.models.packing import pack, unpack

_LEAVES = 16
_ROUNDS, _GROWTH_RATE = 36, 0.16
_LEAF_RATE, _EMPTY_ROWS_PER_LEAF = 0.08, 20.0


@dataclass(frozen=True)
class Trees:
    nodes: Ints
    """(trees, splits, 3): the feature and both children. A child below 0 is leaf `~child`."""
    cuts: Floats
    leaves: Floats
    """(trees, leaves, leads)"""

    @classmethod
    def fit(
        cls, inputs: Floats, changes: Floats, weights: Floats, guides: list[int], seed: int
    ) -> Self:
        """`guides` are the columns of `changes` that shape the trees."""
        import lightgbm  # slow to import, and only training needs it

        settings = {
            "objective": "l2",
            "learning_rate": _GROWTH_RATE,
            "num_leaves": _LEAVES,
            "min_data_in_leaf": 30,
            "feature_fraction": 0.3,
            "max_bin": 63,
            "force_col_wise": True,
            "deterministic": True,
            "num_threads": 1,
            "verbose": -1,
        }
        table = lightgbm.Dataset(inputs, np.zeros(len(inputs)), weight=weights, params=settings)
        grown: list[tuple[int, Json]] = []
        for guide in guides:
            table.set_label(changes[:, guide].copy())
            booster = lightgbm.train(settings | {"seed": 100 * seed + guide}, table, _ROUNDS)
            grown += enumerate(booster.dump_model()["tree_info"])
        nodes = np.full((len(grown), _LEAVES - 1, 3), (0, -1, -1), dtype=np.int16)
        cuts = np.zeros(nodes.shape[:2], dtype=np.float32)
        for tree, (_, info) in enumerate(sorted(grown, key=lambda pair: pair[0])):
            _copy_splits(info["tree_structure"], nodes[tree], cuts[tree])
        leaves = _boost_leaves(nodes, cuts, inputs, changes.copy(), weights)
        return cls(nodes, cuts, leaves)

    def predict(self, inputs: Floats) -> Floats:
        return _predict(self.nodes, self.cuts, self.leaves, inputs)

    def to_json(self) -> Json:
        return {name: pack(array) for name, array in vars(self).items()}

    @classmethod
    def from_json(cls, stored: Json, features: int) -> Self:
        trees = cls(**{name: unpack(array) for name, array in stored.items()})
        # The kernels check no bounds, and must reach a leaf.
        feature, children = trees.nodes[..., 0], trees.nodes[..., 1:]
        descend = (children > np.arange(_LEAVES - 1)[:, None]) & (children < _LEAVES - 1)
        if not (
            ((feature >= 0) & (feature < features)).all()
            and (descend | ((children < 0) & (children >= -_LEAVES))).all()
            and trees.cuts.shape == feature.shape
            and trees.leaves.shape[:2] == (len(feature), _LEAVES)
        ):
            raise ValueError("the trees are malformed")
        return trees


def _copy_splits(node: dict[str, Any], nodes: Ints, cuts: Floats) -> int:
    if "split_index" not in node:
        return ~int(node.get("leaf_index", 0))
    at: int = node["split_index"]
    children = [_copy_splits(node[side], nodes, cuts) for side in ("left_child", "right_child")]
    nodes[at], cuts[at] = (node["split_feature"], *children), node["threshold"]
    return at


@kernel
def _leaf(nodes: Ints, cuts: Floats, tree: int, inputs: Floats, row: int) -> int:
    at = 0
    while at >= 0:
        at = nodes[tree, at, 1 + (inputs[row, nodes[tree, at, 0]] > cuts[tree, at])]
    return ~at


@kernel
def _boost_leaves(
    nodes: Ints,
    cuts: Floats,
    inputs: Floats,
    residuals: Floats,
    weights: Floats,
) -> Floats:
    rows, leads = residuals.shape
    leaves = np.zeros((len(nodes), _LEAVES, leads), dtype=np.float32)
    reached = np.empty(rows, dtype=np.int64)
    for tree in range(len(nodes)):
        values, mass = leaves[tree], np.full(_LEAVES, _EMPTY_ROWS_PER_LEAF)
        for row in range(rows):
            reached[row] = leaf = _leaf(nodes, cuts, tree, inputs, row)
            mass[leaf] += weights[row]
            for lead in range(leads):
                values[leaf, lead] += weights[row] * residuals[row, lead]
        for leaf in range(_LEAVES):
            for lead in range(leads):
                values[leaf, lead] *= _LEAF_RATE / mass[leaf]
        for row in range(rows):
            for lead in range(leads):
                residuals[row, lead] -= values[reached[row], lead]
    return leaves


@kernel
def _predict(nodes: Ints, cuts: Floats, leaves: Floats, inputs: Floats) -> Floats:
    out = np.zeros((len(inputs), leaves.shape[2]))
    for row in range(len(inputs)):
        for tree in range(len(nodes)):
            leaf = _leaf(nodes, cuts, tree, inputs, row)
            for lead in range(leaves.shape[2]):
                out[row, lead] += leaves[tree, leaf, lead]
    return out
