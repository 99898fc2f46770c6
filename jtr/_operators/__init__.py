"""The shift operators K(ν)."""

from jtr._operators._base import AbstractOperator, Overlaps, check_operator
from jtr._operators._convolution import repeats
from jtr._operators._cutoffs import keeps
from jtr._operators._lagrange import Lagrange
from jtr._operators._roll import Roll
from jtr._operators._spectral import Spectral, phases
from jtr._operators._transport import shift, shift_columns, shift_grid, transport
from jtr._operators._upwind import Upwind
from jtr._operators._variable_speed import VariableSpeed

__all__ = [
    "AbstractOperator",
    "Lagrange",
    "Overlaps",
    "Roll",
    "Spectral",
    "Upwind",
    "VariableSpeed",
    "check_operator",
    "keeps",
    "phases",
    "repeats",
    "shift",
    "shift_columns",
    "shift_grid",
    "transport",
]
