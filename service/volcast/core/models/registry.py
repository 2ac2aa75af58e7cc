"""Every model. The catalogue route, the request schema and the contract test all follow from this list."""

from volcast.core.models.auto import Auto
from volcast.core.models.base import Model
from volcast.core.models.garch.extensions import Aparch, Egarch, Figarch, Mf2Garch
from volcast.core.models.garch.gjr import Garch, PanelGarch
from volcast.core.models.garch.switching import MarkovSwitchingGarch
from volcast.core.models.garch_midas.factor_garch import FactorGarch, FactorGarchMidas
from volcast.core.models.garch_midas.model import GarchMidas, MemMidas
from volcast.core.models.historical import DailyRiskMetrics, Historical, MonthlyRiskMetrics, NoChange
from volcast.core.models.realized.best_bic import BestBic
from volcast.core.models.realized.heavy import Heavy
from volcast.core.models.realized.mem import Mem
from volcast.core.models.realized.realized_garch import RealizedGarch
from volcast.core.models.realized.recursions import RealizedRecursion
from volcast.core.models.regression.har import AugmentedHar, Har, PanelHar
from volcast.core.models.regression.log_har import LeverageHar, LogHar, SemivarianceHar
from volcast.core.models.regression.measure_har import HarJ, Harq
from volcast.core.models.regression.midas import Midas

CLASSES: tuple[type[Model], ...] = (
    Auto,
    Historical,
    NoChange,
    DailyRiskMetrics,
    MonthlyRiskMetrics,
    Garch,
    PanelGarch,
    Egarch,
    Aparch,
    Figarch,
    Mf2Garch,
    Mem,
    Har,
    AugmentedHar,
    PanelHar,
    Harq,
    HarJ,
    LogHar,
    LeverageHar,
    SemivarianceHar,
    Midas,
    GarchMidas,
    MemMidas,
    FactorGarch,
    FactorGarchMidas,
    RealizedGarch,
    Heavy,
    MarkovSwitchingGarch,
    RealizedRecursion,
    BestBic,
)

MODELS: dict[str, type[Model]] = {name: model for model in CLASSES for name in model.summaries}
