"""The review page: one HTML file in which an analyst works through the list, and saves an overrides file."""

from .document import PAGE_SUFFIXES, write_page

__all__ = ["PAGE_SUFFIXES", "write_page"]
