"""The public names. Each is imported when it is first used."""

from .blocks.arithmetic import Gain as Gain
from .blocks.arithmetic import Product as Product
from .blocks.arithmetic import Sum as Sum
from .blocks.boundary import Inport as Inport
from .blocks.boundary import Outport as Outport
from .blocks.boundary import Scope as Scope
from .blocks.delay import DelayLine as DelayLine
from .blocks.fractional import FractionalIntegrator as FractionalIntegrator
from .blocks.kalman.local import LocalKF as LocalKF
from .blocks.limits import Saturation as Saturation
from .blocks.noise import WhiteNoise as WhiteNoise
from .blocks.plant import Plant as Plant
from .blocks.routing import Demux as Demux
from .blocks.routing import Mux as Mux
from .blocks.routing import Selector as Selector
from .blocks.samples import Samples as Samples
from .blocks.sources import Constant as Constant
from .blocks.sources import Pulse as Pulse
from .blocks.sources import Ramp as Ramp
from .blocks.sources import Sine as Sine
from .blocks.sources import Step as Step
from .diagrams.diagram import Diagram as Diagram
from .diagrams.files.reader import load as load
from .diagrams.subsystem import Subsystem as Subsystem
from .models.arrays import Array as Array
from .models.errors import AlgebraicLoopError as AlgebraicLoopError
from .models.errors import CascadeError as CascadeError
from .models.errors import CascadenceError as CascadenceError
from .models.errors import CascadenceWarning as CascadenceWarning
from .models.errors import DataError as DataError
from .models.errors import DiagramError as DiagramError
from .models.errors import ModelError as ModelError
from .models.errors import SimulationError as SimulationError
from .models.fractional import FractionalModel as FractionalModel
from .models.linear import LinearModel as LinearModel
from .models.spec import param as param
from .solver.block import Block as Block
from .solver.builder import Builder as Builder
from .solver.export import load_result as load_result
from .solver.kernel import kernel as kernel
from .solver.ports import Input as Input
from .solver.ports import Output as Output
from .solver.ports import like as like
from .solver.result import Result as Result

__version__: str
