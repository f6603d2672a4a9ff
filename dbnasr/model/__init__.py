"""The topology language, the distributions, and the model file.

Each of these three holds the one before:

topology.py   the variables and their parents, as the YAML file gives them (topology_spec.py)
inventory.py  their values, once the lexicon has given the units and the trees are grown: Kaldi's `topo` and `tree`
model.py      the parameters, with the lexicon: Kaldi's `final.mdl`. file.py stores it

A kind of variable has a module, such as gaussian.py, with its keys in a `Spec` and its parameters in a distribution.
variable.py says what all kinds share.
"""
