from volcast.core.base.errors import ConflictError as ConflictError
from volcast.core.base.errors import ForbiddenError as ForbiddenError
from volcast.core.base.errors import InputError as InputError
from volcast.core.base.errors import NotFoundError as NotFoundError
from volcast.core.base.errors import OverloadedError as OverloadedError
from volcast.core.base.errors import TooLargeError as TooLargeError
from volcast.core.base.errors import UnauthorizedError as UnauthorizedError
from volcast.core.base.errors import UnavailableError as UnavailableError
from volcast.core.base.errors import VolcastError as VolcastError
from volcast.python.backtests import Backtest as Backtest
from volcast.python.client import Client as Client
from volcast.python.jobs import Job as Job
from volcast.python.local import backtest as backtest
from volcast.python.local import evaluate as evaluate
from volcast.python.local import fit as fit
from volcast.python.local import forecast as forecast
from volcast.python.local import models as models
from volcast.python.local import portfolio as portfolio
from volcast.python.notices import FailureWarning as FailureWarning
from volcast.python.notices import VolcastWarning as VolcastWarning
from volcast.python.results import Evaluation as Evaluation
from volcast.python.results import Fits as Fits
from volcast.python.results import Forecasts as Forecasts
from volcast.python.results import Portfolio as Portfolio
from volcast.python.results import Result as Result
from volcast.python.strategy import Strategy as Strategy

__version__: str
