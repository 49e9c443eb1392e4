"""The built-in estimators. A new one is a file and a line here."""

from mdmsim.estimators.convex.admm import Admm
from mdmsim.estimators.convex.gradient import Nesterov, ProjectedGradient
from mdmsim.estimators.convex.interior_point import InteriorPoint
from mdmsim.estimators.nonconvex.alternating import AlternatingMinimization
from mdmsim.estimators.nonconvex.maximum_likelihood import MaximumLikelihood
from mdmsim.estimators.nonconvex.message_passing import MessagePassing
from mdmsim.estimators.nonconvex.unitary_ml import UnitaryMl
from mdmsim.estimators.protocol import Estimator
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
