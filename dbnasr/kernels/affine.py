"""The affine maps that maximise a quadratic plus their log-determinants, found a row at a time:

    Q(w) = Σ_p w[a_p]' blocks[p] w[b_p] + Σ_m counts[m] log det A_m,   with (a_p, b_p) = pairs[p].

Each row of w holds a bias, then a row of one of the square matrices A_m, then zeros.

With the other rows fixed, let g be the quadratic's gradient in row i, -G its Hessian, n the matrix's count, and c
column i of its inverse. The best row is w_i + G⁻¹(g + n c / r), where r > 0 solves r² - (1 + c'G⁻¹g) r - n c'G⁻¹c = 0.
"""

import math

import numpy as np

from dbnasr.kernels.jit import kernel


@kernel
def ascend(
    w: np.ndarray,
    cofactors: np.ndarray,
    bounds: np.ndarray,
    counts: np.ndarray,
    pairs: np.ndarray,
    blocks: np.ndarray,
    steps: np.ndarray,
    sweeps: int,
) -> None:
    """Give each row in turn its best value, in place. No determinant changes its sign.

    w, cofactors  float64 [rows, entries]; the second holds each matrix's inverse, transposed, and 0 for the bias
    bounds        int64 [matrices + 1] each matrix's rows
    counts        float64 [matrices]
    steps         float64 [rows, entries, entries] the inverse of minus the quadratic's Hessian in a row's free entries
    """
    entries = w.shape[1]
    gradient = np.empty(entries)
    change = np.empty(entries)
    determinant_step = np.empty(entries)
    row_cofactors = np.empty(entries)
    for _ in range(sweeps):
        for matrix in range(len(counts)):
            for row in range(bounds[matrix], bounds[matrix + 1]):
                # The gradient of the quadratic by this row.
                for i in range(entries):
                    gradient[i] = 0.0
                    row_cofactors[i] = cofactors[row, i]
                for p in range(len(pairs)):
                    if pairs[p, 0] == row:
                        for i in range(entries):
                            gradient[i] += _dot(blocks[p, i], w[pairs[p, 1]])
                    if pairs[p, 1] == row:
                        for i in range(entries):
                            factor = w[pairs[p, 0], i]
                            for j in range(entries):
                                gradient[j] += factor * blocks[p, i, j]

                # The change is the quadratic's Newton step, plus a step that grows the determinant. The size of that
                # depends on the ratio of the new determinant to the old, which solves a quadratic equation.
                for i in range(entries):
                    change[i] = _dot(steps[row, i], gradient)
                    determinant_step[i] = counts[matrix] * _dot(steps[row, i], row_cofactors)
                half = 0.5 * (1 + _dot(row_cofactors, change))
                ratio = half + math.sqrt(half * half + _dot(row_cofactors, determinant_step))
                for i in range(entries):
                    change[i] += determinant_step[i] / ratio
                    w[row, i] += change[i]

                # Update the inverse by the Sherman-Morrison formula.
                for other in range(bounds[matrix], bounds[matrix + 1]):
                    factor = _dot(cofactors[other], change) / ratio
                    for i in range(entries):
                        cofactors[other, i] -= factor * row_cofactors[i]


@kernel
def _dot(left: np.ndarray, right: np.ndarray) -> float:
    total = 0.0
    for i in range(len(left)):
        total += left[i] * right[i]
    return total
