"""The host loop over compiled chunks: warm-up, sampling, and the decision to stop."""

import math
import time
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import jax
import numpy as np

from zoo.base.draws import Draws, Name
from zoo.base.errors import InputError, listed
from zoo.base.parallel import available_cores
from zoo.contract import Arrays, Model
from zoo.contract.settings import FEWEST_DRAWS, Settings
from zoo.diagnostics.convergence import LEAST_ESS, Monitor, Verdict
from zoo.kernels.gibbs import GibbsState
from zoo.sampling.allowance import Allowance, ending_warmup
from zoo.sampling.compilation import timed
from zoo.sampling.engine import Engine, Kept, engine_for, layout_of, on_device, run_pilot
from zoo.sampling.patience import Patience
from zoo.sampling.plan import Plan, sampler_named
from zoo.sampling.progress import progress_bar
from zoo.sampling.smc import Tempering
from zoo.sampling.spread import Spread
from zoo.sampling.traces import forget_traces, is_ours

# Long enough to hide the host's work, short enough for the progress bar, Ctrl-C and time budgets.
_CHUNK_SECONDS = 1.0
# Shorter turns leave less idle time at a chunk's end, but each costs a millisecond or two.
_TURN_SECONDS = 0.08
# The host's work grows with the chains, so beyond this many the chunks grow too.
_CHAINS_A_CHUNK, _MOST_CHUNK_SECONDS = 32, 16
_LEAST_GROWTH, _MOST_GROWTH = 1.25, 3.0
# Draws are given up for better proposals only while they are few beside those that would be needed.
_RETUNING_ESS, _MOST_RETUNINGS = LEAST_ESS / 2, 2


@dataclass
class RunState:
    """All that a run needs in order to go on, apart from its draws: plain arrays and numbers."""

    chains: GibbsState
    pilot: Any
    judge_at: int
    """The kept draws a chain at which convergence is judged next."""
    seconds: dict[str, float]

    @property
    def warmup(self) -> int:
        return int(self.chains.clock.warmup[0])

    @property
    def iteration(self) -> int:
        return int(self.chains.clock.iteration[0])

    @property
    def spent(self) -> float:
        return self.seconds["warmup"] + self.seconds["sampling"]


class Runner:
    """Runs one sampler's chains on one data set. Make and use it inside `computing_on(settings)`."""

    def __init__(
        self,
        model: Model,
        arrays: Arrays,
        settings: Settings,
        limit: float | None = None,
        later: Sequence[Settings] = (),
    ) -> None:
        """`limit` is a budget in seconds that the run gives up on once it is plain that it will not suffice.

        The samplers of `later` runs on the same data are compiled beside this one's.
        """
        self.limit, self._later, self._tracing = limit, later, 0.0
        self.model, self.settings, self._arrays = model, settings, on_device(arrays)
        forget_traces(model)
        self._engines: dict[Hashable, Engine] = {}
        self.sampler = sampler_named(model, settings.sampler)
        self.plan, self.cores = Plan.of(settings, self.sampler), settings.cores or available_cores()

    def engine(self, pilot: Any) -> tuple[Engine, Arrays]:
        arrays = on_device(self._arrays._replace(pilot=pilot))
        if (layout := layout_of(arrays)) not in self._engines:
            spread = Spread.of(self.settings, bool(self.sampler.population))
            self._engines[layout] = engine_for(self.model, self.settings.sampler, arrays, spread=spread)
        return self._engines[layout], arrays

    def tempering(self, state: RunState) -> Tempering | None:
        return Tempering.of(state.chains) if self.sampler.population == "particles" else None

    def begin_compiling(self, admit: Callable[[int], None] = lambda size: None) -> None:
        """Set other threads to work on the sampler, if its shapes are known before the pilot has run."""
        pilot, blank = self.sampler.pilot, self.sampler.blank_pilot
        if self.cores > 1 and (blank or not pilot) and not self._tracing:
            began = time.perf_counter()
            engine = self.engine(blank(self._arrays) if blank else None)[0]
            admit(self._first_bytes(engine))
            engine.begin_compiling()
            self._tracing += time.perf_counter() - began

    def _first_bytes(self, engine: Engine) -> int:
        return engine.draw_bytes * self.settings.chains * self.plan.first_draws

    def start(self, admit: Callable[[int], None] = lambda size: None) -> RunState:
        """Run the pilot and place the chains. `admit` is told the bytes that the first draws need."""
        with progress_bar(self.settings) as show:
            show("compiling")
            self.begin_compiling(admit)
            began = time.perf_counter() - self._tracing
            show("pilot")
            with timed() as piloting:
                pilot = run_pilot(self.sampler, self.settings.seed, self._arrays)
            show("compiling")
            engine, arrays = self.engine(pilot)
            admit(self._first_bytes(engine))
            engine.begin_compiling()
            others = self._compiled_ahead()
            engine.compile()
            waited = time.perf_counter() - began - piloting.running
            for other in others:
                other.owed_seconds = waited * other.effort / sum(one.effort for one in (engine, *others))
            compiling = waited - sum(other.owed_seconds for other in others) + engine.owed_seconds
            engine.owed_seconds = 0.0
            with timed() as starting:
                chains = engine.start(
                    self.settings.seed, self.settings.chains, self.plan.warmup, arrays, self.settings.cores
                )
        if unusable := [name for name, value in chains.position.items() if not np.isfinite(value).all()]:
            raise InputError(
                f"Found no starting values with a positive posterior density for {listed(unusable)}. "
                "Check that the priors suit the data's units and admit the model's restrictions."
            )
        seconds = {"compile": compiling + starting.compiling, "warmup": piloting.running + starting.running}
        return RunState(chains, pilot, self.plan.first_draws, seconds | {"sampling": 0.0})

    def _compiled_ahead(self) -> list[Engine]:
        """All compiling ends before any sampling, whose pace a comparison reports. Only our own engines are kept."""
        engines = []
        for settings in self._later if is_ours(self.model) and self.cores > 1 else ():
            with suppress(Exception):  # its own run will say what is wrong
                runner = Runner(self.model, self._arrays, settings)
                pilot, blank = runner.sampler.pilot, runner.sampler.blank_pilot
                if blank or not pilot:
                    engine = runner.engine(blank(self._arrays) if blank else None)[0]
                    if not engine.effort:
                        engine.begin_compiling()
                        engines.append(engine)
        for engine in engines:
            with suppress(Exception):
                engine.compile()
        return engines

    def _retuned(self, state: RunState, draws: Draws, ess: float, arrays: Arrays) -> bool:
        """Whether the first draws have gone into a better pilot, and so become warm-up."""
        given_up = (state.warmup - self.plan.warmup) / (draws.count * self.plan.thin)
        is_early = draws.count <= self.plan.first_draws and given_up < _MOST_RETUNINGS
        if not (self.sampler.retune and is_early and ess < _RETUNING_ESS):
            return False
        began, span = time.perf_counter(), slice(0, draws.count)
        results = {name: draws.read(("posterior", name), span) for name in draws.names("posterior")}
        if (pilot := self.sampler.retune(results, arrays)) is None:
            return False
        state.pilot, state.chains = jax.tree.map(np.asarray, pilot), ending_warmup(state.chains, after=0)
        state.seconds["warmup"] += state.seconds["sampling"] + time.perf_counter() - began
        state.seconds["sampling"] = 0.0
        draws.clear()
        return True

    def run(self, state: RunState, draws: Draws, monitor: Monitor, after_chunk: Callable[[], None]) -> None:
        """Advance `state` and fill `draws` until the run is over. Both may be stored in `after_chunk`."""
        began = time.perf_counter()
        engine, arrays = self.engine(state.pilot)
        engine.compile()
        state.seconds["compile"] += time.perf_counter() - began
        settings, plan, budget = self.settings, self.plan, self.settings.budget or self.limit or math.inf
        allowance = Allowance.of(budget, state.spent, is_new=not state.iteration)
        chunk_seconds = min(
            _CHUNK_SECONDS * max(1, min(settings.chains / _CHAINS_A_CHUNK, _MOST_CHUNK_SECONDS)),
            allowance.seconds / 20,
        )
        pace = 1.0  # the sweeps that fit in a chunk's time
        cores = self.cores
        chain_seconds = 0.0  # for one sweep

        @contextmanager
        def stretch(phase: str, sweeps: int) -> Iterator[int]:
            """Times some sweeps, and gives the number of turns in which to take them."""
            nonlocal pace, chain_seconds
            began = time.perf_counter()
            yield max(1, round(sweeps * chain_seconds / _TURN_SECONDS)) if 1 < cores < settings.chains else 1
            seconds = time.perf_counter() - began
            state.seconds[phase] += seconds
            pace = min(8 * max(pace, sweeps), sweeps * chunk_seconds / seconds)
            chain_seconds = seconds / sweeps * cores / settings.chains

        with progress_bar(settings) as show:
            while state.iteration < state.warmup:
                state.chains = allowance.fitted(state.chains, chunk_seconds / pace)
                # Tempering ends by itself, and at the same stage whatever the pace.
                most = 1 if self.sampler.population == "particles" else state.warmup - state.iteration
                sweeps = int(np.clip(pace, 1, most))
                with stretch("warmup", sweeps) as turns:
                    state.chains = engine.warm_up(state.chains, settings.seed, arrays, sweeps, cores, turns)
                if tempering := self.tempering(state):
                    if tempering.power == 1:
                        state.chains = ending_warmup(state.chains, after=0)
                    show(f"tempering, stage {state.iteration} (power {tempering.power:.2g})")
                else:
                    show("warm-up", state.iteration, state.warmup)
                after_chunk()

            status, patience = "", Patience()
            while not allowance.is_spent() or draws.count < FEWEST_DRAWS:
                if draws.count >= state.judge_at:
                    if draws.count >= plan.most_draws:
                        break
                    show("diagnostics")
                    verdict = monitor.judge(draws)
                    if verdict.converged:
                        break
                    if budget == math.inf and self._retuned(state, draws, verdict.min_ess, arrays):
                        arrays = self.engine(state.pilot)[1]
                        monitor.forget()
                        after_chunk()
                        continue
                    growth = float(np.clip(_growth(verdict), _LEAST_GROWTH, _MOST_GROWTH))
                    state.judge_at = min(plan.most_draws, math.ceil(draws.count * growth))
                    status = f" ({verdict})"
                sampled = state.seconds["sampling"]
                if self.limit and draws.count >= FEWEST_DRAWS and patience.is_due(sampled):
                    allowed = min(
                        self.limit - state.seconds["warmup"], sampled * plan.most_draws / draws.count
                    )
                    if patience.is_exhausted(sampled, allowed, monitor.judge(draws).min_ess):
                        break
                most = min(engine.most_draws(settings.chains), state.judge_at - draws.count)
                kept = int(np.clip(pace / plan.thin, 1, most))
                with stretch("sampling", kept * plan.thin) as turns:
                    state.chains, chunk = engine.advance(
                        state.chains, settings.seed, arrays, kept, plan.thin, cores, turns
                    )
                draws.append(_by_name(chunk))
                show(f"sampling{status}", draws.count * plan.thin, state.judge_at * plan.thin)
                after_chunk()


def _growth(verdict: Verdict) -> float:
    """Until the next verdict. The largest of many R-hats is often high by chance, so it counts less than the ESS."""
    return max(1.2 * LEAST_ESS / max(1.0, verdict.min_ess), verdict.shortfall**0.5)


def _by_name(chunk: Kept) -> dict[Name, np.ndarray]:
    arrays = {
        (group, name): array for group, members in chunk._asdict().items() for name, array in members.items()
    }
    if shares := [share for name, share in chunk.sample_stats.items() if name.endswith(".diverging")]:
        # Under the name that ArviZ's plots look for.
        arrays["sample_stats", "diverging"] = np.sum(shares, axis=0) > 0
    return arrays
