"""`load`: a saved design, restored."""

from __future__ import annotations

from softoolbox.api.design import Design
from softoolbox.matfile.container import Path
from softoolbox.results.saved import designs


def load(path: Path) -> Design:
    """Restore a design that `Design.save` wrote, and verify its certificate again.

    Parameters
    ----------
    path : str or path
        The .mat file. It holds only numbers and text, so loading it runs no code.

    Returns
    -------
    Design
        Equal to the saved one in every bit.

    Raises
    ------
    ValueError
        If the file is no saved design or is of a newer format, if its certificate fails, or if its
        controller, plant, parameters, goals or gamma are not those that the certificate covers.

    Examples
    --------
    >>> import pathlib, tempfile
    >>> design = sof.sofstab(ct.tf(1, [1, -1]), 1, 1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     design.save(pathlib.Path(folder, "design.mat"))
    ...     restored = sof.load(pathlib.Path(folder, "design.mat"))
    >>> restored.gamma == design.gamma
    True
    """
    return Design(**vars(designs.load(path)))
