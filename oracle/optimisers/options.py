"""The settings of the paper's optimiser."""

from dataclasses import dataclass, fields

from ris_cf_env.support.checks import number, one_of, whole


@dataclass(frozen=True)
class AOOptions:
    """The settings of "ao" and "s_procedure", with the paper's symbols. The first five defaults are its table's."""

    tolerance: float = 1e-4  # epsilon: relative change that ends SCA and AO
    slack_tolerance: float = 1e-3  # varphi_1
    step_tolerance: float = 1e-3  # varphi_2
    l0_width: float = 1e-3  # varpi, as a share of the largest AP power
    link_threshold: float = 1e-3  # mu_th, likewise
    penalty_start: float = 0.03  # rho_0
    penalty_growth: float = 3.0  # mu
    penalty_max: float = 1e3  # rho_max
    max_rounds: int = 15  # of AO, and again of the refinement
    max_pccp_steps: int = 20
    max_sca_steps: int = 6
    refinement: str = "best"  # "paper" is the literal one

    def __post_init__(self) -> None:
        one_of("refinement", self.refinement, ("best", "paper"))
        for field in fields(self):
            if field.type is int:
                whole(field.name, getattr(self, field.name), 1)
            elif field.type is float:
                number(field.name, getattr(self, field.name), 1 if field.name == "penalty_growth" else 1e-12)


DEFAULT_OPTIONS = AOOptions()  # checking new ones would be a tenth of the quickest solve
