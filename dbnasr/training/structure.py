"""Learns a model's structure, which is its trees and its projections, from a frame alignment."""

import logging
from dataclasses import replace

from dbnasr.adaptation.transforms import Transforms
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.training.frame_alignment import FrameAlignment
from dbnasr.training.lda import learn_projection
from dbnasr.training.sizes import leaves_for
from dbnasr.training.start import restarted
from dbnasr.training.trees import grow_tree

log = logging.getLogger(__name__)


def with_learnt_structure(
    model: Model,
    roles: Roles,
    features: Features,
    transforms: Transforms,
    alignment: FrameAlignment,
    names: set[str],
    total_frames: int,
    is_final: bool,
) -> Model:
    """The model with new trees and projections for these variables. What depends on them has a flat start again."""
    trees = dict(model.inventory.grown)
    for name in model.inventory.trees:
        if name not in names:
            continue
        wanted_leaves = leaves_for(model, name, total_frames)
        tree = grow_tree(model, roles, features, transforms, alignment, name, wanted_leaves)
        if len(tree.asks):
            trees[name] = tree
        else:
            trees.pop(name, None)
        remark = _remark_on_size(tree.size, wanted_leaves) if is_final else ""
        log.info("The tree %s has %s leaves%s", name, f"{tree.size:,}", remark)
    inventory = replace(model.inventory, grown=dict(sorted(trees.items())))

    projections = dict(model.projections)
    for name in model.projections:
        if name not in names or name in roles.hidden:
            continue
        matrix = learn_projection(inventory, features, alignment, name, len(projections[name]))
        if matrix is None:
            log.warning("There are too few frames to learn the projection of %s, which keeps its first guess", name)
            continue
        projections[name] = matrix
        log.info("%s is projected from %d to %d columns, by LDA and MLLT", name, matrix.shape[1], matrix.shape[0])

    model = replace(model, inventory=inventory, projections=projections, usage=alignment.pronunciations)
    return restarted(model, roles, features, names)


def _remark_on_size(leaves: int, wanted_leaves: int) -> str:
    if leaves < wanted_leaves:
        return f", not {wanted_leaves:,}: the data bears no more"
    if leaves > wanted_leaves:
        return f", not {wanted_leaves:,}: each state needs its own"
    return ""
