"""The built-in estimators. A new one is a file and a line here."""

from mdmsim.estimators.admm import Admm
from mdmsim.estimators.alternating import AlternatingMinimization
from mdmsim.estimators.gradient import Nesterov, ProjectedGradient
from mdmsim.estimators.interior_point import InteriorPoint
from mdmsim.estimators.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.message_passing import MessagePassing
from mdmsim.estimators.protocol import Estimator
from mdmsim.estimators.unitary_ml import UnitaryMl
from mdmsim.registry import Registry

ESTIMATORS = Registry[Estimator](
    "estimator",
    [
        ProjectedGradient,
        Nesterov,
        Admm,
        InteriorPoint,
        AlternatingMinimization,
        MaximumLikelihood,
        MessagePassing,
        UnitaryMl,
    ],
    Estimator,  # type: ignore[type-abstract]
    reserved=["perfect"],
)
