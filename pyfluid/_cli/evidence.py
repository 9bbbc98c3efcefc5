"""A trace's own answers, to stand in a report beside those of its model."""

import math
from typing import Any

from pyfluid._cli.sources import Source
from pyfluid._errors import DataWarning, warn
from pyfluid._traces.report import served

_TOO_SMALL = 1.25  # times the model's buffer: a trace that needs more has a burst that the model smooths over


def footnotes(source: Source) -> dict[str, Any]:
    """Where extrapolation begins, and the units."""
    notes: dict[str, Any] = {"extrapolation_below": 1 / len(source.fitted.inflow)} if source.fitted else {}
    return notes | ({"units": source.units} if source.units else {})


def replayed_level(source: Source) -> dict[str, Any]:
    if not (fitted := source.fitted):
        return footnotes(source)
    run = fitted.inflow.replay(served(fitted, source.service)[1], source.model.capacity)
    report: dict[str, Any]
    if source.model.capacity < math.inf:
        report = {f"replayed_{name}": getattr(run, name) for name in ("loss_fraction", "shortage_fraction")}
        report["replayed_overflows"] = int(run.overflows)
    else:
        report = {"replayed_mean_level": run.levels.mean(), "replayed_highest_level": run.levels.max()}
    return report | footnotes(source)


def replayed_size(source: Source, loss: float | None, shortage: float | None) -> dict[str, Any]:
    if not source.fitted:
        return footnotes(source)
    found = source.fitted.compare(source.service, loss=loss, shortage=shortage)
    if found.replay > _TOO_SMALL * found.model:
        warn(DataWarning, f"the trace itself needs {found.replay:.6g}, which is more than its model: take the larger")
    return {
        "replayed_capacity": found.replay,
        "events_behind_it": found.events,
        "first_half_alone": found.first_half,
        "second_half_alone": found.second_half,
        "extrapolated": found.is_extrapolated,
    } | footnotes(source)
