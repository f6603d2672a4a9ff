"""What one utterance shows, and its density with the hidden Gaussians integrated out through dense covariances."""

import itertools
import math

import numpy as np

from tests.oracle.network import log, log_sum
from tests.oracle.neural import plain_log_posteriors


def _projected(frames, splice, matrix):
    """Each frame with its neighbours, the earliest first, times the matrix. The utterance's ends are repeated."""
    padded = [frames[0]] * splice + list(frames) + [frames[-1]] * splice
    return [matrix @ np.concatenate(padded[time : time + 2 * splice + 1]) for time in range(len(frames))]


class Evidence:
    """`streams` maps a name to [frames, columns]."""

    def __init__(self, network, streams, hide=()):
        self.network, self.length = network, len(next(iter(streams.values())))
        self.seen = [{} for _ in range(self.length)]
        for name, spec in network.variables.items():
            if "stream" in spec and name not in hide:
                frames = np.asarray(streams[spec["stream"]], float)
                frames = frames[:, [column - 1 for column in spec["columns"]]] if "columns" in spec else frames
                if "project" in spec:
                    frames = _projected(
                        frames, spec["project"].get("splice", 0), network.parameters[name]["projection"]
                    )
                for seen, frame in zip(self.seen, frames, strict=True):
                    if not np.isnan(frame).any():
                        seen[name] = self._code(name, frame) if name in network.discretes else frame
        self.backgrounds = {
            name: self._background(name, np.asarray(streams[spec["stream"]], float))
            for name, spec in network.variables.items()
            if "switch" in spec and "background" in spec["parents"] and name not in hide
        }
        self.outputs = {}
        self.groups = [self._groups(seen) for seen in self.seen]
        self._known = {}

    def _background(self, name, stream):
        """The mean and the variance of the frames whose columns are lowest: 40% of them, and at least ten."""
        times = sorted(
            (time for time in range(self.length) if name in self.seen[time]), key=lambda at: stream[at].mean()
        )
        quiet = np.array([self.seen[time][name] for time in times[: max(10, round(0.4 * len(times)))]])
        return quiet.mean(axis=0), np.maximum(quiet.var(axis=0), self.network.parameters[name]["floor"])

    def with_history(self, time, values):
        """With the observed discrete values from before the last frame."""
        earlier = {(name, at - time): value for at in range(time - 1) for name, value in self.seen[at].items()}
        return values | {key: value for key, value in earlier.items() if key[0] in self.network.discretes}

    def _code(self, name, frame):
        arrays, reserve = self.network.parameters[name], self.network.variables[name].get("reserve")
        distances = (((arrays["prototypes"] - frame) / arrays["scale"]) ** 2).sum(axis=1)
        if reserve is None:
            return int(distances.argmin())
        return 0 if (frame == reserve).all() else 1 + int(distances[1:].argmin())

    def outcomes(self, time):
        """Every assignment of the discrete variables that agrees with a frame."""
        names, seen = self.network.discretes, self.seen[time]
        ranges = [[seen[name]] if name in seen else range(self.network.size(name)) for name in names]
        return [dict(zip(names, choice, strict=True)) for choice in itertools.product(*ranges)]

    def _groups(self, seen, asked=None):
        """The Gaussians that hidden parents tie together. A hidden one with no observed heir integrates to 1."""
        network = self.network

        def family(name):
            hidden = [parent for parent, offset in network.parents[name] if not offset and parent not in seen]
            return {name}.union(*(family(parent) for parent in hidden if parent in network.gaussians))

        groups = []
        for name in network.gaussians:
            if name in seen or name == asked:
                own = family(name)
                touching = [group for group in groups if group & own]
                groups = [group for group in groups if not group & own] + [own.union(*touching)]
        return [tuple(sorted(group)) for group in groups]

    def log_density(self, time, values):
        """log p(the frame's continuous observations | the finite variables), with the streams' exponents."""
        total = 0.0
        for group in self.groups[time]:
            rows = tuple(self.network.row(name, values, time) for name in group)
            if (time, group, rows) not in self._known:
                shown = [name for name in group if name in self.seen[time]]
                exponent = self.network.variables[shown[0]].get("weight", 1) if len(shown) == 1 else 1
                densities = (density for density, _, _ in self._components(time, group, rows))
                self._known[time, group, rows] = exponent * log_sum(densities)
            total += self._known[time, group, rows]
        for name in self.network.classifiers:
            if name in self.seen[time]:
                value, priors = values[self.network.parents[name][0]], self.network.parameters[name]["probabilities"]
                ratio = math.exp(self.seen[time][name][value]) / priors[value]
                total += self.network.variables[name].get("weight", 1) * log(ratio)
        for name in self.network.networks:
            key, parents, row = self.network.row(name, values, time)
            if parents and name in self.seen[time]:
                priors = self.network.parameters[key]["probabilities"]
                posteriors = self._log_posteriors(name, key, parents)[time].reshape(priors.shape)
                total += self.network.variables[name].get("weight", 1) * (posteriors[row] - log(priors[row]))
        return total

    def _log_posteriors(self, name, key, parents):
        """A network reads standardised values, and 0 where they are missing."""
        if key not in self.outputs:
            inputs = []
            for variable in [name, *(parent for parent, _ in parents if parent in self.network.gaussians)]:
                arrays = self.network.parameters[variable]
                width = self.network.width(variable) if variable != name else len(arrays["centre"])
                centre, scale = arrays["centre"][-width:], arrays["scale"][-width:]
                inputs.append((np.array([seen.get(variable, centre) for seen in self.seen]) - centre) / scale)
            self.outputs[key] = plain_log_posteriors(self.network.parameters[key]["layers"], inputs)
        return self.outputs[key]

    def moments(self, time, values, name):
        """[2, columns]: E[x] and E[x²] of a Gaussian variable, given the frame and the finite variables."""
        if name in self.seen[time]:
            return np.array([self.seen[time][name], self.seen[time][name] ** 2])
        group = next(group for group in self._groups(self.seen[time], name) if name in group)
        rows = tuple(self.network.row(member, self.with_history(time, values), time) for member in group)
        if (name, time, rows) not in self._known:
            parts = list(self._components(time, group, rows, name))
            total = log_sum(density for density, _, _ in parts)
            self._known[name, time, rows] = sum(
                math.exp(density - total) * np.array([mean, mean**2 + variance]) for density, mean, variance in parts
            )
        return self._known[name, time, rows]

    def _components(self, time, group, rows, asked=None):
        """For each combination of components: log(weight × density), and the asked variable's mean and variance."""
        network, seen = self.network, self.seen[time]
        owners = np.repeat(group, [network.width(name) for name in group])
        shown, wanted = np.isin(owners, list(seen)), owners == asked
        observed = np.concatenate([[], *(seen[name] for name in group if name in seen)])
        counts = [network.parameters[key]["weights"].shape[-1] if key else 1 for key, _, _ in rows]
        for components in itertools.product(*map(range, counts)):
            chance, mean, covariance = self._joint(time, owners, zip(group, rows, components, strict=True))
            error, marginal = observed - mean[shown], covariance[shown][:, shown]
            precision, cross = np.linalg.inv(marginal), covariance[wanted][:, shown]
            density = chance - 0.5 * (error @ precision @ error + np.linalg.slogdet(2 * np.pi * marginal)[1])
            variance = np.diag(covariance[wanted][:, wanted] - cross @ precision @ cross.T)
            yield density, mean[wanted] + cross @ precision @ error, variance

    def _joint(self, time, owners, members):
        """Solve z = offset + links z + noise for the mean and covariance of the group's stacked columns."""
        chance, offset = 0.0, np.zeros(len(owners))
        links, noise = np.zeros((2, len(owners), len(owners)))
        for name, row, component in members:
            if row[0]:
                weight, mean, covariance, parents = self.network.component(row, component)
            else:
                weight, mean, covariance, parents = 1, self.backgrounds[name][0], np.diag(self.backgrounds[name][1]), {}
            own, chance = owners == name, chance + log(weight)
            offset[own], noise[np.ix_(own, own)] = mean, covariance
            for (parent, back), (regression, centre) in parents.items():
                if back:
                    offset[own] += regression @ (self.seen[time + back][parent] if time + back >= 0 else centre)
                elif parent in self.seen[time]:
                    offset[own] += regression @ self.seen[time][parent]
                else:
                    links[np.ix_(own, owners == parent)] = regression
        spread = np.linalg.inv(np.eye(len(owners)) - links)
        return chance, spread @ offset, spread @ noise @ spread.T
