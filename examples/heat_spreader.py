"""Shape a plate that carries the heat of two chips to a cold clamp, with limited material.

The unknowns are each cell's thickness t and temperature T, tied by the heat equation
-div(t grad T) = q in finite volumes. The derivatives are exact, as flat arrays on fixed
structures, which is the fastest form. Usage: python heat_spreader.py [FOLDER]
"""

import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import eqtr

GRID = 50
THINNEST, THICKEST, MEAN_THICKNESS = 0.02, 1.0, 0.25
SMOOTHING = 0.02  # the weight on steps in thickness, which rules out chequerboards

cells = GRID * GRID
index = np.arange(cells).reshape(GRID, GRID)
north, east = (np.indices((GRID, GRID)).reshape(2, cells) + 0.5) / GRID
heat = np.zeros(cells)
for chip_east, chip_north, power in ((0.8, 0.8, 1.0), (0.6, 0.2, 0.6)):
    chip = np.maximum(abs(east - chip_east), abs(north - chip_north)) < 0.08
    heat[chip] = power / chip.sum()
clamp = 2.0 * ((east < 1 / GRID) & (abs(north - 0.5) < 0.15))  # conductance to temperature 0

# Cells i and j share a face, whose thickness is the mean of theirs. The next arrays list each
# face twice, once from either side.
first = np.concatenate((index[:, :-1].ravel(), index[:-1].ravel()))
second = np.concatenate((index[:, 1:].ravel(), index[1:].ravel()))
i, j = np.concatenate((first, second)), np.concatenate((second, first))
own = index.ravel()


def over_faces(values):
    return np.bincount(i, values, cells)


def objective(x):
    """The chips' temperatures, weighted by their heat."""
    temperature, thickness = x.reshape(2, cells)
    return heat @ temperature + SMOOTHING / 4 * np.sum((thickness[i] - thickness[j]) ** 2)


def gradient(x):
    thickness = x[cells:]
    return np.concatenate((heat, SMOOTHING * over_faces(thickness[i] - thickness[j])))


def constraints(x):
    """Each cell's heat balance, then the mean thickness."""
    temperature, thickness = x.reshape(2, cells)
    flow = (thickness[i] + thickness[j]) / 2 * (temperature[i] - temperature[j])
    return np.append(over_faces(flow) + clamp * thickness * temperature - heat, thickness.mean())


jacobian_structure = (
    np.concatenate((own, i, own, i, np.full(cells, cells))),
    np.concatenate((own, j, cells + own, cells + j, cells + own)),
)


def jacobian(x):
    temperature, thickness = x.reshape(2, cells)
    face, drop = (thickness[i] + thickness[j]) / 2, (temperature[i] - temperature[j]) / 2
    by_temperature = over_faces(face) + clamp * thickness, -face
    by_thickness = over_faces(drop) + clamp * temperature, drop
    return np.concatenate((*by_temperature, *by_thickness, np.full(cells, 1 / cells)))


# The lower triangle. Repeated entries add up.
hessian_structure = (
    cells + np.concatenate((own, i, i, second)),
    np.concatenate((own, j, cells + i, cells + first)),
)


def hessian(x, y, weight):
    drop = (y[i] - y[j]) / 2
    smoothing = weight * SMOOTHING * np.repeat([1, -1], [i.size, first.size])
    return np.concatenate((over_faces(drop) + clamp * y[:cells], -drop, smoothing))


problem = eqtr.Problem(
    x0=np.repeat([1.0, MEAN_THICKNESS], cells),
    objective=objective,
    gradient=gradient,
    constraints=constraints,
    jacobian=jacobian,
    hessian=hessian,
    jacobian_structure=jacobian_structure,
    hessian_structure=hessian_structure,
    lower=np.repeat([-np.inf, THINNEST], cells),
    upper=np.repeat([np.inf, THICKEST], cells),
    constraint_lower=np.append(np.zeros(cells), -np.inf),
    constraint_upper=np.append(np.zeros(cells), MEAN_THICKNESS),
)
result = eqtr.solve(problem)
print(result)
if not result.success:
    sys.exit(1)

temperature, thickness = result.x.reshape(2, GRID, GRID)
print(f"hottest cell {temperature.max():.3f}")
# A multiplier is a price: this one is what a little more material would gain.
print(
    f"1% more material lowers the objective by {result.multipliers[-1] * MEAN_THICKNESS / 100:.4f}"
)

figure = Figure(figsize=(9, 4), layout="constrained")
panels = ("thickness", thickness, "Blues"), ("temperature", temperature, "inferno")
for axes, (title, field, colours) in zip(figure.subplots(1, 2), panels, strict=True):
    figure.colorbar(axes.imshow(field, colours, origin="lower", extent=(0, 1, 0, 1)))
    chips = (heat > 0).reshape(GRID, GRID)
    axes.contour(east[:GRID], east[:GRID], chips, [0.5], colors="red", linewidths=1)
    axes.plot(0 * north[clamp > 0], north[clamp > 0], color="C9", linewidth=6, clip_on=False)
    axes.set_title(title)
figure.suptitle("A plate that carries heat from two chips (red) to a clamp (left)")
figure.savefig(Path(*sys.argv[1:2], "heat_spreader.png"), dpi=130)
