"""Exports the cameras' status as Prometheus metrics. The metrics' names are public."""

from collections.abc import Callable, Iterator

from prometheus_client import CollectorRegistry
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from vidfix.serve.service.camera import STATES, Status

# Each row holds a field of `Status`, the metric's name after "vidfix_", and its help text.
_COUNTERS = (
    ("frames", "frames", "Frames that have come out of the chain."),
    ("dropped", "dropped_frames", "Frames from the camera that there was no time for."),
    ("restarts", "restarts", "Times that the camera's process has failed."),
)
_GAUGES = (
    ("load", "load_ratio", "Seconds of work for each second of video."),
    ("delay", "delay_seconds", "From a frame's arrival to the end of the chain."),
    ("stepped_down", "stepped_down", "1 while the camera is cleaned at quality fast, to keep up."),
    ("overloaded", "overloaded", "1 while the camera is passed through uncleaned."),
    ("viewers", "viewers", "Open streams."),
)


def registry(statuses: Callable[[], dict[str, Status]]) -> CollectorRegistry:
    result = CollectorRegistry()
    result.register(_CameraCollector(statuses))
    return result


class _CameraCollector(Collector):
    def __init__(self, statuses: Callable[[], dict[str, Status]]) -> None:
        self._statuses = statuses

    def collect(self) -> Iterator[Metric]:
        statuses = self._statuses()
        for kind, table in (CounterMetricFamily, _COUNTERS), (GaugeMetricFamily, _GAUGES):
            for field, name, help in table:
                family = kind(f"vidfix_{name}", help, labels=["camera"])
                for camera, status in statuses.items():
                    family.add_metric([camera], float(getattr(status, field)))
                yield family
        state = _gauge("state", "1 for the state that the camera is in.", "state")
        condition = _gauge("condition", "1 while this is seen.", "condition")
        output = _gauge("output_failing", "1 while the camera's output cannot be written.")
        cleaning = _gauge("cleaning_failing", "1 while a stage fails, and so is passed by.")
        for camera, status in statuses.items():
            cleaning.add_metric([camera], bool(status.cleaning_problem))
            for each in STATES:
                state.add_metric([camera, each], each == status.state)
            for name, is_found in status.conditions.items():
                condition.add_metric([camera, name], is_found)
            if status.output:
                output.add_metric([camera], bool(status.output_problem))
        yield from (state, condition, output, cleaning)


def _gauge(name: str, help: str, *labels: str) -> GaugeMetricFamily:
    return GaugeMetricFamily(f"vidfix_{name}", help, labels=["camera", *labels])
