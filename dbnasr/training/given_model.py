"""What training takes from the model of `--init`: its alignment of the data, and the structure that fits."""

from dataclasses import replace

from dbnasr.adaptation.transforms import UNCHANGED
from dbnasr.engine.batches import Words
from dbnasr.engine.compatibility import roles_for
from dbnasr.features.conversion import converted
from dbnasr.features.features import Features
from dbnasr.graph.roles import Roles
from dbnasr.model.model import Model
from dbnasr.model.topology import Topology
from dbnasr.model.variable import Ref
from dbnasr.support.errors import UserError
from dbnasr.support.parallel import Executor
from dbnasr.training.em import AlignmentBand, TrainingSet
from dbnasr.training.frame_alignment import align_frames
from dbnasr.training.stand_ins import stand_ins_of
from dbnasr.training.start import restarted


def start_from(
    source: Model,
    model: Model,
    roles: Roles,
    features: Features,
    transcripts: dict[int, Words],
    band: AlignmentBand,
    executor: Executor,
) -> Model:
    """The flat `model` with the structure that it inherits from `source`, whose alignment goes into `band`."""
    source = source.with_words(word for words in transcripts.values() for word in words)
    if not source.has_garbage:
        known_words = source.lexicon.pronunciations.keys()
        transcripts = {index: words for index, words in transcripts.items() if known_words >= set(words)}
    if not transcripts:
        problem = "the model of --init knows the words of no transcript"
        raise UserError(problem, "Give one that was trained on these words.")
    source_features = converted(features, source.provenance.settings)
    try:
        source_roles = roles_for(source, source_features)
    except UserError:  # The data need not have the streams of what this training hides.
        source_roles = roles_for(source, source_features, roles.hidden & source.topology.observables.keys())
    data = TrainingSet.compile(source, source_roles, source_features, transcripts, executor=executor)
    alignment = align_frames(source, data, UNCHANGED, band, executor)

    inherited = inherited_structure(model, source)
    trees = {name: tree for name, tree in source.inventory.grown.items() if name in inherited}
    projections = {name: matrix for name, matrix in source.projections.items() if name in inherited}
    model = replace(
        model,
        inventory=replace(model.inventory, grown=trees),
        projections=model.projections | projections,
        usage=alignment.pronunciations,
    )
    return restarted(model, roles, features, inherited)


def inherited_structure(model: Model, source: Model) -> set[str]:
    """The trees and projections that `source` has learnt for variables of the same name and description."""
    topology = model.topology
    inherited = set(topology.given_trees)
    for name in source.inventory.grown:
        chain = source.topology.chain_of(name)
        same_tree = topology.variables.get(name) == source.topology.variables[name]
        same_units = list(model.inventory.units.get(chain, {}).items()) == list(source.inventory.units[chain].items())
        observations = _observations_under(topology, name)  # A network takes a tree that was grown on anything.
        same_children = not observations or observations == _observations_under(source.topology, name)
        if same_tree and same_units and same_children:
            inherited.add(name)
    for name in source.projections.keys() & model.projections.keys():
        spec = topology.gaussians[name]
        source_spec = source.topology.gaussians[name]
        if (spec.stream, spec.columns, spec.project) == (source_spec.stream, source_spec.columns, source_spec.project):
            inherited.add(name)
    return inherited


def _observations_under(topology: Topology, tree: str) -> set[tuple[object, ...]]:
    """The streams and columns on which a tree grows."""
    children = [spec for name, spec in topology.gaussians.items() if name not in stand_ins_of(topology)]
    return {(spec.stream, spec.columns) for spec in children if Ref(tree) in spec.refs}
