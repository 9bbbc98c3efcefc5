from pyfluid._errors import *
from pyfluid._models.flow import Flow
from pyfluid._models.model import FluidModel
from pyfluid._solvers.stationary import StationarySolver
from pyfluid._solvers.transient import TransientSolver
from pyfluid._solvers.sojourn import SojournTime
from pyfluid._solvers.passage import FirstPassage, BusyPeriod
from pyfluid._solvers.networks import Tandem, Priority
