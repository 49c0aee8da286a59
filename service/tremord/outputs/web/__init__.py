"""The live page: read-only, and with no outside assets."""

from tremord.outputs.web.routes import add_page_routes
from tremord.outputs.web.view import ServiceView

__all__ = ["ServiceView", "add_page_routes"]
