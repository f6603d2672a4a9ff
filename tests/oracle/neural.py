"""A network's forward pass on one utterance, in plain loops."""

import math

import numpy as np
from scipy.special import log_softmax

DILATIONS = 1, 1, 2, 3


def plain_log_posteriors(weights, inputs):
    """[frames, classes] from each input's [frames, columns]. Everything outside the utterance is 0."""

    def layer(name, values):
        return weights[name] @ np.ravel(values) + weights[f"{name}.bias"]

    def at(array, *index):
        inside = all(0 <= place < size for place, size in zip(index, np.shape(array), strict=False))
        return array[index] if inside else np.zeros(np.shape(array)[len(index) :])

    def normalised(values):
        return (values - values.mean()) / math.sqrt(values.var() + 1e-5)

    steps = range(math.ceil(len(inputs[0]) / 3))
    hidden = 0
    for number, frames in enumerate(inputs):
        windows = np.array([np.transpose([at(frames, 3 * step + shift) for shift in range(-1, 4)]) for step in steps])
        if number == 0 and "bands0" in weights:
            maps = np.zeros((len(steps), math.ceil(frames.shape[1] / 2), len(weights["bands0"])))
            for step, band in np.ndindex(maps.shape[:2]):
                patch = np.transpose([at(windows, step, 2 * band + shift) for shift in range(-2, 3)])
                maps[step, band] = np.maximum(layer("bands0", patch), 0)
            windows = np.zeros((len(steps), math.ceil(maps.shape[1] / 2), len(weights["bands1"])))
            for step, band in np.ndindex(windows.shape[:2]):
                patch = [at(maps, step + time, 2 * band + shift) for time in (-1, 0, 1) for shift in (-1, 0, 1)]
                windows[step, band] = np.maximum(layer("bands1", patch), 0)
        hidden = hidden + np.array([layer(f"front{number}", window) for window in windows])
    for number in range(sum(name.startswith("widen") for name in weights) // 2):
        values, reach = np.array(list(map(normalised, hidden))), DILATIONS[number % 4]
        for step in steps:
            units = np.maximum(layer(f"widen{number}", [at(values, step + shift) for shift in (-reach, 0, reach)]), 0)
            hidden[step] += layer(f"narrow{number}", units)
    parts = [part for step in steps for part in np.split(layer("frames", normalised(hidden[step])), 3)]
    return log_softmax([layer("classes", part) for part in parts[: len(inputs[0])]], axis=1)
