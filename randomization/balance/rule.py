"""The numbers of the allocation rule, in a form that can be stored beside an assignment."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Self

from hobit.errors import HobitError

if TYPE_CHECKING:
    from hobit.trial.study.schema import Study

SITE = "site"


@dataclass(frozen=True)
class Rule:
    """The settings of the allocation rule. docs/statistics/balance.md explains each of them."""

    quotas: tuple[int, ...]
    control_share: float
    covariates: tuple[str, ...]
    balance_sites: bool
    target_weight: float
    floor_weight: float
    votes_from_subject: int
    imbalance_p: float
    coin_base: float
    vote_limit: int

    def __post_init__(self) -> None:
        if SITE in self.covariates:
            raise HobitError(
                f"A covariate cannot be named '{SITE}'. Set randomization.balance_sites instead."
            )

    @classmethod
    def of(cls, study: "Study") -> Self:
        """Return the rule that a study's definition sets."""
        quotas = [arm.burn_in for arm in study.arms]
        return cls.from_json({"quotas": quotas, **dict(study.randomization)})

    @classmethod
    def from_json(cls, stored: Mapping[str, Any]) -> Self:
        settings = {**stored}
        settings["quotas"] = tuple(stored["quotas"])
        settings["covariates"] = tuple(stored["covariates"])
        return cls(**settings)

    def as_json(self) -> dict[str, Any]:
        return {**asdict(self), "quotas": list(self.quotas), "covariates": list(self.covariates)}

    @property
    def arm_count(self) -> int:
        return len(self.quotas)

    @property
    def burn_in_size(self) -> int:
        return sum(self.quotas)

    def burn_in_target(self) -> tuple[float, ...]:
        """Return each arm's share of the burn-in, or the default target if the study has no burn-in."""
        size = self.burn_in_size
        if size == 0:
            return self.default_target()
        return tuple(quota / size for quota in self.quotas)

    def default_target(self) -> tuple[float, ...]:
        """Return the target from the end of burn-in until a vector is published: equal active arms."""
        active_arms = self.arm_count - 1
        active_share = (1 - self.control_share) / active_arms
        return (self.control_share,) + (active_share,) * active_arms
