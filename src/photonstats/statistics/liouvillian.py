"""The generator itself, for use with other tools."""

from __future__ import annotations

from scipy import sparse

from .._assembly.assemble import assemble
from .._checks import refusal
from .._experiment.experiment import Experiment
from .._experiment.question import question
from .._experiment.takes import Takes
from ..physics import Emitter, MasterEquation
from ..physics.lasers import LaserLike


@question
def liouvillian(emitter: Emitter | MasterEquation, laser: LaserLike | None) -> sparse.csr_array:
    """L in d rho / dt = L rho, in the frame that rotates with the laser.

    It acts on column-stacked matrices, ``rho.ravel(order="F")``, as QuTiP's does.

    Parameters
    ----------
    emitter : Emitter or MasterEquation
        What emits.
    laser : Laser, list or dict of Laser, or None
        Constant lasers that sweep nothing and do not beat. None for a `MasterEquation` with no drive.

    Returns
    -------
    scipy.sparse.csr_array
        Complex, of shape (levels^2, levels^2), in the unit of the emitter's rates.

    Examples
    --------
    >>> ps.liouvillian(ps.models.two_level(gamma=2), ps.Laser(0)).diagonal().real
    array([ 0., -1., -1., -2.])
    """
    with Experiment(emitter, laser, takes=Takes.LASERS) as experiment:
        experiment.require_constant_laser("liouvillian")
        if experiment.grid.size != 1:
            got = f"shape {experiment.grid.shape}"
            raise ValueError(
                refusal(
                    "laser", "have one rabi and one detuning, and at most one pump", got, "call once for each"
                )
            )
        generator = assemble(emitter, light=experiment.light, complete=True)
        total = generator.matrices[0].rounded()
        for part, coefficient in zip(
            generator.matrices[1:], generator.coefficients(experiment.grid.point(0))[1:], strict=True
        ):
            if coefficient:
                total = total + coefficient * part.rounded()
        return generator.basis.column_stacked(total)
