"""An emitter in a cavity."""

from __future__ import annotations

import math
from typing import Literal

import numpy as np

from .._checks import described, integer, real_number, refusal
from .._runtime.limits import MAX_LEVELS, require_at_most
from ..physics import MasterEquation


def cavity(
    *,
    coupling: float,
    kappa: float,
    gamma: float,
    offset: float = 0.0,
    dephasing: float = 0.0,
    levels: int = 8,
    driven: Literal["cavity", "emitter"] = "cavity",
) -> MasterEquation:
    """A two-level emitter in one lossy mode: the Jaynes-Cummings model.

    With the laser off, H = offset a^+ a + coupling (a^+ sigma + sigma^+ a). Detunings count from the
    emitter's line.

    Parameters
    ----------
    coupling : float
        g, an angular frequency. The vacuum Rabi splitting is 2 g.
    kappa : float
        The rate at which a photon leaves the cavity, which is the mode's full width.
    gamma : float
        The emitter's rate of decay into all other modes.
    offset : float
        The angular frequency of the mode minus that of the emitter.
    dephasing : float
        The added decay rate of the emitter's coherence, as in `two_level`.
    levels : int
        The number of the mode's states, from 0 to levels - 1 photons. A warning says when it is too small.
    driven : {"cavity", "emitter"}
        Whether the laser acts through a^+ or through sigma^+.

    Returns
    -------
    MasterEquation
        It takes a `Laser`. Level 2 n has n photons, and level 2 n + 1 an excited emitter too. The counted
        jumps are the cavity's output, then the emitter's own light: ``Detector(transitions=[0])`` sees only
        the first.

    Examples
    --------
    Photon blockade, on the lower polariton:

    >>> system = ps.models.cavity(coupling=20, kappa=1, gamma=1)
    >>> print(ps.g2(system, ps.Laser(0.1, detuning=-20), 0, ps.Detector(transitions=[0])).values.round(2))
    0.02
    """
    coupling, offset = real_number("coupling", coupling), real_number("offset", offset)
    kappa, gamma = real_number("kappa", kappa, minimum=0), real_number("gamma", gamma, minimum=0)
    dephasing = real_number("dephasing", dephasing, minimum=0)
    levels = integer("levels", levels, minimum=2)
    require_at_most("levels", levels, MAX_LEVELS // 2, "use a smaller basis")
    if not isinstance(driven, str) or driven not in ("cavity", "emitter"):
        error = ValueError if isinstance(driven, str) else TypeError
        raise error(
            refusal("driven", "be 'cavity' or 'emitter'", described(driven), "name what the laser hits")
        )

    photons, excited = np.divmod(np.arange(2.0 * levels), 2)
    mode, emitter = np.diag(np.sqrt(photons[2:]), 2), np.diag(excited[1:], 1)
    exchange = coupling * mode.T @ emitter
    system = MasterEquation(
        np.diag(offset * photons) + exchange + exchange.T,
        [math.sqrt(2 * dephasing) * np.diag(excited)] if dephasing else [],
        [math.sqrt(kappa) * mode, math.sqrt(gamma) * emitter],
        drive=(mode if driven == "cavity" else emitter).T,
        excitation=np.diag(photons + excited),
        _edge=(photons == levels - 1).astype(float),
    )
    return system._made_by(
        "cavity",
        coupling=coupling,
        kappa=kappa,
        gamma=gamma,
        offset=offset,
        dephasing=dephasing,
        levels=levels,
        driven=driven,
    )
