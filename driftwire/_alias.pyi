# Installed as the types of `detectors`.
from driftwire import ADWIN as ADWIN
from driftwire import FCWM as FCWM
from driftwire import ICI as ICI
from driftwire import LSDD as LSDD
from driftwire import MODL as MODL
from driftwire import SPC as SPC
from driftwire import Change as Change
from driftwire import Detector as Detector
from driftwire import ICIWindow as ICIWindow
from driftwire import JITClassifier as JITClassifier
from driftwire import Monitor as Monitor
from driftwire import PageHinkley as PageHinkley
from driftwire import Signal as Signal
from driftwire import Trace as Trace
