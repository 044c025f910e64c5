"""The pages, in the order of the menu."""

from caliop_app.pages.curtain import CurtainPage
from caliop_app.pages.data import DataPage
from caliop_app.pages.page import Page

_IN_ORDER: list[type[Page]] = [
    CurtainPage,
    DataPage,
]
PAGES = {page.key: page for page in _IN_ORDER}
