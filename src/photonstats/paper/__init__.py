"""The paper's nine numerical figures, computed with the public interface alone.

``FIGURES`` holds their numbers; Figures 1 and 6 are level diagrams. `redraw` writes them.

Examples
--------
>>> from photonstats import paper
>>> paper.FIGURES
(2, 3, 4, 5, 7, 8, 9, 10, 11)
"""

from ._redraw import FIGURES, redraw

__all__ = ["FIGURES", "redraw"]
