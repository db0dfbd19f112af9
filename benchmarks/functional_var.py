"""The functional VAR's search, its draws with distribution responses, and its pass over micro records.

python -m benchmarks.functional_var [search] [draws] [records]

Each part runs in a fresh process with no stored compilations, so its times include compiling.
"""

import os
import subprocess
import sys
import tempfile
import time
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.linalg import cho_factor, cho_solve
from scipy.special import gammaln

import zoo
from zoo.families.var.minnesota import Tightness
from zoo.families.var.search import best_tightness
from zoo.kernels.triangular_var import free_weights
from zoo.models.functional_var import FunctionalVar, example
from zoo.models.functional_var.sample import read_sample
from zoo.models.functional_var.specification import GRID, Specification, candidates, grid_of
from zoo.runs.case import open_case

RECORD_PERIODS = 200


def plain_surface(one: Specification) -> np.ndarray:
    """One Cholesky factor for each grid point and equation, with the cross-products formed only once."""
    series, lags = one.series.to_numpy(), one.lags
    rows, size = len(series) - lags, series.shape[1]
    lagged = [series[lags - lag : -lag] for lag in range(1, lags + 1)]
    everything = np.hstack([-series[lags:], *lagged, np.ones((rows, 1))])
    equations = []
    for i, used in enumerate(free_weights(size, lags, one.prior.instruments)):
        z, target = everything[:, used], series[lags:, i] - everything @ one.prior.weight_means(lags)[i]
        equations.append((used, z.T @ z, z.T @ target, target @ target))
    surface = np.zeros((len(GRID),) * 2)
    for (row, first), (column, second) in product(enumerate(GRID), repeat=2):
        prior = one.prior.by_equation(lags, Tightness(first, np.array([[1, second], [1, 1]])))
        total = (
            gammaln(prior.shape + rows / 2) - gammaln(prior.shape) + prior.shape * np.log(prior.scale)
        ).sum()
        for i, (used, gram, cross, squares) in enumerate(equations):
            if len(cross):
                precision = prior.precision[i, used]
                root = cho_factor(gram + np.diag(precision), check_finite=False)
                squares = squares - cross @ cho_solve(root, cross, check_finite=False)
                total += np.log(precision).sum() / 2 - np.log(np.diag(root[0])).sum()
            total -= (prior.shape[i] + rows / 2) * np.log(prior.scale[i] + squares / 2)
        surface[row, column] = total - rows * size / 2 * np.log(2 * np.pi)
    return surface


def time_search() -> None:
    dataset = FunctionalVar().dataset("paper")
    model = FunctionalVar(**dataset.options)
    start = time.perf_counter()
    sample = read_sample(model, dataset.tables)
    fitted = time.perf_counter()
    found = candidates(model, sample)
    searched = time.perf_counter()
    plain = [plain_surface(one) for one in found]
    ours, theirs = searched - fitted, time.perf_counter() - searched
    best = [best_tightness(one.prior, one.series.to_numpy(), one.lags, grid_of(model)) for one in found]
    gap = max(np.abs(surface - one.surface).max() for surface, one in zip(plain, best, strict=True))
    print(
        f"search of {sum(one.size for one in plain):,} points: {ours:.2f} s, "
        f"after {fitted - start:.2f} s for the density fits"
    )
    print(
        f"plain NumPy loop: {theirs:.1f} s, {theirs / ours:.0f} times as long; largest gap in log MDD {gap:.1e}"
    )


def time_draws() -> None:
    with tempfile.TemporaryDirectory() as folder:
        start = time.perf_counter()
        fit = zoo.fit(FunctionalVar(), "paper", draws=2500, progress=False)
        drawn = time.perf_counter()
        results = fit.analysis.results
        analysed = time.perf_counter()
        fit.save(Path(folder, "run"))
        saved = time.perf_counter()
    print(
        f"10,000 draws of {fit.posterior.sizes['term']:,} coefficients (K = {results['size[earnings]']}, "
        f"{results['lags']} lags) with all responses: {analysed - start:.1f} s, of which {drawn - start:.1f} s for the "
        f"search, draws and diagnostics; {saved - analysed:.1f} s more for the run folder and report"
    )


def peak_memory() -> str:
    if sys.platform == "win32":
        return "not measured"
    import resource

    unit = 1 if sys.platform == "darwin" else 1024
    return f"{resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit / 1e9:.2f} GB"


def weighted_economy(millions: float) -> dict[str, pd.DataFrame]:
    """Weighted records of earnings, with zeros and a top code."""
    tables = example.simulate_economy(RECORD_PERIODS, round(millions * 1e6 / RECORD_PERIODS))
    weight = np.sqrt(np.random.default_rng(0).exponential(size=len(tables["micro"])))
    return tables | {"micro": tables["micro"][["earnings"]].assign(weight=weight)}


def write_files(folder: Path) -> dict[str, Path]:
    paths = {}
    for name, table in weighted_economy(5).items():
        paths[name] = folder / f"{name}.csv"
        with paths[name].open("w") as file:
            print("date", *table, sep=",", file=file)
            for date, rows in table.groupby(level=0):
                line = f"{date}{',%.6f' * table.shape[1]}\n"
                file.write(line * len(rows) % tuple(rows.to_numpy().ravel().tolist()))
    return paths


def time_records() -> None:
    model = FunctionalVar(instruments=example.INSTRUMENTS, density={"earnings": {"weights": "weight"}})
    with tempfile.TemporaryDirectory() as folder:
        paths = write_files(Path(folder))
        start = time.perf_counter()
        case = open_case(model, paths)
        read = time.perf_counter() - start
        chosen = case.problem.context.chosen
    print(
        f"5 million records, from a CSV file to the chosen model (K = {chosen.settings()['size[earnings]']}): "
        f"{time.perf_counter() - start:.1f} s, of which {read:.1f} s to read; peak memory {peak_memory()}"
    )
    del case
    for millions in (1.25, 2.5, 5):
        tables = weighted_economy(millions)
        start = time.perf_counter()
        read_sample(model, tables)
        seconds = time.perf_counter() - start
        print(
            f"{millions:g} million records to four sizes of density: {seconds:.2f} s, "
            f"{seconds / millions:.2f} s a million"
        )


PARTS = {"search": time_search, "draws": time_draws, "records": time_records}

if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        PARTS[sys.argv[2]]()
    else:
        for part in sys.argv[1:] or PARTS:
            cold = os.environ | {"JAX_ENABLE_COMPILATION_CACHE": "false"}
            subprocess.run([sys.executable, "-m", __spec__.name, "--here", part], env=cold, check=True)
