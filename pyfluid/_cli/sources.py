"""What a command works on: a model file, or a trace, which is fitted first and then gives evidence."""

import math
import re
from argparse import Namespace
from pathlib import Path
from typing import Any, NamedTuple

from pyfluid._errors import DataWarning, ModelError, warn
from pyfluid._files.model_file import load
from pyfluid._files.traces.reader import Options, Reading, read
from pyfluid._models.flow import Flow
from pyfluid._models.model import FluidModel
from pyfluid._traces.fitting import fit
from pyfluid._traces.report import Fit, served
from pyfluid._traces.trace import Trace

_MODEL_ENDINGS = (".toml", ".json", ".mat", ".mtx", ".mm", ".npy", ".tra")  # the last five get the advice of `load`
_FLAGS = {"time": "clock", "timezone": "zone"}  # which differ from the keywords, so as not to clash with --times
_KEYWORD = re.compile(rf"\b({'|'.join(Options._fields)})=('[^']*'|True|False|)")
_TOO_SMALL = 1.25  # times the model's buffer: a trace that needs more has a burst that the model smooths over


class Source(NamedTuple):
    model: Any
    fitted: Fit | None = None
    units: str = ""


def _as_flag(keyword: re.Match[str]) -> str:
    name, value = keyword.groups()
    values = {"True": "yes", "False": "none" if name == "time" else "no"}
    return f"--{_FLAGS.get(name, name)} {values.get(value, value)}".rstrip()


def _read(path: str, column: str | None, options: Namespace) -> Reading:
    given = {name: getattr(options, _FLAGS.get(name, name)) for name in Options._fields}
    given |= {"column": column, "dayfirst": options.dayfirst and options.dayfirst == "yes"}
    given["time"] = False if options.clock == "none" else options.clock
    try:
        return read(Path(path), Options(**given))
    except ModelError as error:
        raise ModelError(_KEYWORD.sub(_as_flag, str(error))) from None


def _units(reading: Reading, options: Namespace) -> str:
    time = "seconds" if reading.is_timed else "units of --interval" if options.interval else "samples"
    title = repr(reading.title) if reading.title else "the trace's unit"
    if options.kind in (None, "rates"):
        return f"rates in {title}, times in {time}, buffers in {title} x {time}"
    return f"buffers in {title}, times in {time}, rates in {title} / {time}"


def _fitted(options: Namespace) -> Source:
    inflow = _read(options.model, options.column, options)
    outflow: Trace | float | None = None
    if options.outflow or options.outflow_column:
        outflow = _read(options.outflow or options.model, options.outflow_column, options).trace
        if getattr(options, "service", None) is not None:
            raise ModelError("give either --service or a trace of the outflow, not both")
    elif getattr(options, "service", None) is not None and options.service < inflow.trace.mean_rate:
        outflow = options.service  # a store that runs empty, which a fit of the inflow alone is not made for
    found = fit(inflow.trace, outflow)
    return Source(found.flow if outflow is None else found.model, found, _units(inflow, options))


def source_of(options: Namespace) -> Source:
    is_model_file = Path(options.model).suffix.lower() in _MODEL_ENDINGS
    if not hasattr(options, "column"):
        return Source(load(options.model))
    if is_model_file and options.command == "fit":
        raise ModelError(f"{options.model} is no trace: fit takes measurements, in a .csv, .txt or .xlsx file")
    service = getattr(options, "service", None)
    finds_service = options.command == "size" and (options.probability, options.capacity) != (None, None)
    wants_service = options.command != "fit" and not finds_service
    source = Source(load(options.model)) if is_model_file else _fitted(options)
    model = source.model
    if source.fitted and source.fitted.outflow is not None:
        service = options.service = None  # it is in the model
    if (service is not None) != (isinstance(model, Flow) and wants_service):
        if service is None:
            raise ModelError(f"{options.model} is only an inflow: give --service, the rate at which the buffer drains")
        raise ModelError("--service is for a trace or a flow, and not when the service rate is what is asked for")
    if service is not None:
        model = FluidModel.independent(model, service)
        source = source._replace(units=source.units or "those of the flow; buffers in its rates x its unit of time")
    if options.command in ("solve", "delay") and options.capacity is not None:
        model = model.replace(capacity=options.capacity)
    return source._replace(model=model)


def evidence(source: Source, options: Namespace) -> dict[str, Any]:
    """The trace's own answer, to stand beside the model's."""
    report: dict[str, Any] = {}
    if (fitted := source.fitted) and options.command != "fit" and isinstance(source.model, FluidModel):
        outflow = served(fitted, options.service)[1]
        if options.command == "size":
            report = _sizing_evidence(fitted, options)
        elif source.model.capacity < math.inf:
            run = fitted.inflow.replay(outflow, source.model.capacity)
            report = {f"replayed_{name}": getattr(run, name) for name in ("loss_fraction", "shortage_fraction")}
            report["replayed_overflows"] = int(run.overflows)
        else:
            levels = fitted.inflow.replay(outflow, math.inf).levels
            report = {"replayed_mean_level": levels.mean(), "replayed_highest_level": levels.max()}
    if fitted and options.command != "fit":
        report["extrapolation_below"] = 1 / len(fitted.inflow)
    return report | ({"units": source.units} if source.units else {})


def _sizing_evidence(fitted: Fit, options: Namespace) -> dict[str, Any]:
    found = fitted.compare(options.service, loss=options.loss, shortage=options.shortage)
    if found.replay > _TOO_SMALL * found.model:
        warn(DataWarning, f"the trace itself needs {found.replay:.6g}, which is more than its model: take the larger")
    return {
        "replayed_capacity": found.replay,
        "events_behind_it": found.events,
        "first_half_alone": found.first_half,
        "second_half_alone": found.second_half,
        "extrapolated": found.is_extrapolated,
    }
