"""The persistification QP: constraints, the reserve certificate, solvers and the filter."""

from persist_gym.safety.backups.base import Backup, NotCertifiableError
from persist_gym.safety.constraints import Constraint, Situation
from persist_gym.safety.filter import FilterResult, SafetyFilter
from persist_gym.safety.program import FilterStatus, Row

__all__ = [
    "Backup",
    "Constraint",
    "FilterResult",
    "FilterStatus",
    "NotCertifiableError",
    "Row",
    "SafetyFilter",
    "Situation",
]
