"""What the matplotlib charts have in common."""

from typing import Any

PLOT_SUFFIXES = (".png", ".svg", ".pdf")
BLUE, ORANGE, RED, GREY = "#1f5a8c", "#d9822b", "#b3261e", "#7a8794"
STYLE: Any = {
    "text.parse_math": False,  # a name with dollar signs is not a formula
    "font.size": 9,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.titlelocation": "left",
    "axes.titlesize": 10,
}
