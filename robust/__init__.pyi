# The public names. Each is imported when it is first used.
from . import blocks as blocks
from . import plot as plot
from .analysis.check import CheckResult as CheckResult
from .analysis.check import check as check
from .analysis.compare import compare as compare
from .analysis.risk import risk as risk
from .analysis.sensitivity import sensitivity as sensitivity
from .analysis.summary import summary as summary
from .analysis.worst import worst as worst
from .errors import RunError as RunError
from .errors import StudyError as StudyError
from .execution.replay import replay as replay
from .execution.run import run as run
from .language.part import expression as expression
from .language.plant import Event as Event
from .language.plant import Input as Input
from .language.plant import Output as Output
from .language.plant import Parameter as Parameter
from .language.plant import Plant as Plant
from .language.plant import Sensor as Sensor
from .language.plant import State as State
from .language.system import Controller as Controller
from .language.system import System as System
from .report.report import report as report
from .store.counts import StoreCounts as StoreCounts
from .store.counts import status as status
from .store.cube import open as open
from .store.export import export as export
from .study.examples import new as new
from .study.study import Study as Study
from .study.study import load as load
from .systems.catalogue import systems as systems
from .tuning.result import Point as Point
from .tuning.result import Tuning as Tuning
from .tuning.tune import tune as tune

__version__: str
