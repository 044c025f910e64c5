"""The pages, in the order of the menu."""

from caliop_app.pages.calibration import CalibrationPage
from caliop_app.pages.curtain import CurtainPage
from caliop_app.pages.data import DataPage
from caliop_app.pages.distributions import DistributionsPage
from caliop_app.pages.layers import LayersPage
from caliop_app.pages.maps import MapsPage
from caliop_app.pages.noise import NoisePage
from caliop_app.pages.page import Page
from caliop_app.pages.review import ReviewPage
from caliop_app.pages.validation import ValidationPage

_IN_ORDER: list[type[Page]] = [
    CurtainPage,
    LayersPage,
    NoisePage,
    MapsPage,
    CalibrationPage,
    DistributionsPage,
    ValidationPage,
    ReviewPage,
    DataPage,
]
PAGES = {page.key: page for page in _IN_ORDER}
