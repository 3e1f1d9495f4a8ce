"""One replicate of Tables 2 to 5."""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from dichofuse.estimators import benchmarks, paper, propensity
from dichofuse.estimators.bootstrap import bootstrap
from dichofuse.estimators.propensity import Propensity
from dichofuse.estimators.sample import Estimate, Sample
from dichofuse.study.designs import BETA, SCENARIOS, TERMS, Design
from dichofuse.study.runner import Row, attempt, generator, rows_of

SEED = 2501  # the start of the paper's arXiv number


@dataclass(frozen=True)
class Simulation:
    """A design under the three scenarios, which share each data set and its bootstrap weights.

    ``draws=0`` uses the sandwich. ``support=False`` is Simulation 2's propensity as printed.
    With no scenarios, only the benchmarks are fitted.
    """

    design: Design
    draws: int = 1000
    seed: int = SEED
    scenarios: tuple[str, ...] = SCENARIOS
    support: bool = True

    @property
    def name(self) -> str:
        return f"simulation_{self.design.simulation}_{self.design.part}_{self.design.n_total}"

    @property
    def parameters(self) -> dict[str, Any]:
        return asdict(self) | {"kind": "simulation", "scenarios": list(self.scenarios)}

    @classmethod
    def from_parameters(cls, p: dict[str, Any]) -> "Simulation":
        return cls(
            Design(**p["design"]), p["draws"], p["seed"], tuple(p["scenarios"]), p["support"]
        )

    def replicate(self, number: int) -> list[Row]:
        design = self.design
        rng = generator(self.seed, design.simulation, design.part, design.n_total, number)
        sample = design.generate(rng)
        fits = self._main_estimators(sample, rng) | {
            ("none", "bm1"): attempt(benchmarks.pooled_logistic, sample),
            ("none", "bm2"): attempt(benchmarks.meta_analysis, sample),
            ("none", "bm2_matrix"): attempt(benchmarks.meta_analysis, sample, True),
        }
        return [
            row
            for (scenario, name), fit in fits.items()
            for row in rows_of(fit, TERMS, BETA, scenario=scenario, estimator=name)
        ]

    def _propensity(self, sample: Sample) -> Propensity:
        if self.design.simulation == 1:
            return propensity.constant(sample)
        return propensity.density_ratio(sample, self.support)

    def _main_estimators(
        self, sample: Sample, rng: np.random.Generator
    ) -> dict[tuple[str, str], Estimate | Exception]:
        if not self.scenarios:
            return {}
        p = attempt(self._propensity, sample)
        fits = {"wls": attempt(paper.wls, sample)}  # every working law has a constant scale
        for scenario in self.scenarios:
            law = self.design.working_law(scenario).on(sample.x)
            fits[scenario] = attempt(paper.efficient, sample, law, p)
        if self.draws:
            solved = {name: fit for name, fit in fits.items() if isinstance(fit, Estimate)}
            drawn = attempt(bootstrap, list(solved.values()), p, self.draws, rng)
            for i, name in enumerate(solved):
                fits[name] = drawn if isinstance(drawn, Exception) else drawn[i]
        table = {}
        for scenario in self.scenarios:
            table[scenario, "wls"] = fits["wls"]
            table[scenario, "efficient"] = fits[scenario]
            table[scenario, "combined"] = attempt(paper.combined, fits["wls"], fits[scenario])
        return table
