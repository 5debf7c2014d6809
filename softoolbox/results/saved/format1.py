"""Format 1, which release 0.1 wrote. It is read by bringing its variables up to format 2."""

from __future__ import annotations

from softoolbox.results.record import DesignRecord
from softoolbox.results.saved import format2
from softoolbox.results.saved.records import NOTHING, Record, doubles, each


def read(variables: Record) -> DesignRecord:
    """Return the design in a file's variables. Nothing about it is verified yet."""
    return format2.read(migrated(variables))


def migrated(variables: Record) -> Record:
    """Add what format 1 left unsaid. Fields that have a default need no mention."""
    exact = {"type": "polynomial", "radius": NOTHING}
    return variables | {
        "families": [family | exact for family in each(variables["families"])],
        "goals": [_migrated_goal(goal) for goal in each(variables["goals"])],
    }


def _migrated_goal(goal: Record) -> Record:
    nodes = [
        node | {"type": "split" if node["split"].size else "lyapunov"}
        for node in each(goal["evidence"])
    ]
    # Every family had as many trees, and each split adds two nodes to its tree.
    trees = len(nodes) - 2 * sum(node["type"] == "split" for node in nodes)
    families = goal["families"].size
    return goal | {"evidence": nodes, "trees": doubles([trees // families] * families)}
