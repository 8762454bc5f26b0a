from . import cvxpy as cvxpy
from . import directions as directions
from . import losses as losses
from . import plot as plot
from . import torch as torch
from ._api.matrices import SparseMatrix as SparseMatrix
from ._api.results import LinprogResult as LinprogResult
from ._api.results import Solution as Solution
from ._api.results import SolveError as SolveError
from ._api.solvers import linprog as linprog
from ._api.solvers import solve as solve
from ._files.load import read as read
from ._files.model import Model as Model
from ._ipm.full_step import FullStep as FullStep
from ._ipm.predictor_corrector import PredictorCorrector as PredictorCorrector
from ._layer import Layer as Layer
from ._stacking import stack as stack
from ._status import Status as Status

__version__: str
