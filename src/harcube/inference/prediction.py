"""A trained model as users meet it."""

from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

from harcube.errors import InputError
from harcube.inference.on_foot import chosen_on_foot
from harcube.inference.streaming import Stream
from harcube.inference.summary import summarise
from harcube.inference.timeline import Timeline
from harcube.pipeline.trained import Trained
from harcube.readers.datasets.registry import DATASETS
from harcube.readers.options import read_options
from harcube.readers.sources import open_source
from harcube.recipes.recipe import UNKNOWN
from harcube.signals.recording import Recording

if TYPE_CHECKING:
    import xarray as xr

_LOW_RATE_SHARE = 0.75
# A phone asked for 15 Hz gives 14.9.
_CLOCK_TOLERANCE = 0.98
_Readers = Mapping[str, Callable[[], list[Recording]]]


class Model:
    """A trained model, as `harcube.load_model` returns it.

    Attributes
    ----------
    card : dict
        Its recipe, its data with their credits, and its score on held-out subjects or datasets.
    labels : list of str
        Every label that it can give.

    Examples
    --------
    >>> import harcube
    >>> model = harcube.load_model("phone")
    >>> model.card["window_s"], model.card["sensor_sets"]
    (5.0, [['acc', 'gyro'], ['acc'], ['linacc']])
    """

    def __init__(self, trained: Trained, card: dict[str, Any]) -> None:
        self._trained = trained
        self.card = card

    def __repr__(self) -> str:
        return f"<harcube model {self.card['name']}: {', '.join(self.labels)}>"

    @property
    def labels(self) -> list[str]:
        """Every label that it can give."""
        chain = self._trained.chain
        known = [self._trained.classes[code] for code in chain.classes_]
        return known if chain.rejector_ is None else [*known, UNKNOWN]

    def predict(
        self,
        source: "str | PathLike[str] | xr.DataTree | xr.Dataset",
        *,
        smooth: bool = True,
        on_foot: Collection[str] | None = None,
        **options: Any,
    ) -> Timeline:
        """Label recordings, window by window.

        Parameters
        ----------
        source
            A file, folder or archive, a tree from `harcube.read`, or one recording's dataset.
        smooth
            False labels each window on its own, without the recipe's smoothing.
        on_foot
            The labels during which steps count. By default, those that mean walking or running.
        **options
            How to read a path, as in `harcube.read`.

        Returns
        -------
        Timeline
            The windows, bouts, steps and days. Among several recordings, those that cannot be labelled are
            named in its `errors`.

        Raises
        ------
        InputError
            If no recording can be labelled, as when a sensor is missing or a window does not fit.

        Examples
        --------
        >>> import harcube, numpy as np, xarray as xr
        >>> on_a_table = xr.Dataset(
        ...     {"acc": (("time", "axis"), np.tile([0.0, 0.0, 9.81], (1000, 1)))},
        ...     coords={"time": np.arange(1000) / 50},
        ...     attrs={"rate_hz": 50},
        ... )
        >>> list(harcube.load_model("phone").predict(on_a_table).activities_s)
        ['still']
        """
        timeline = Timeline(on_foot=chosen_on_foot(self.labels, on_foot))
        with _opened(source, options, timeline.errors) as (readers, format):
            for part, read in readers.items():
                recordings = []
                with _noting(timeline.errors, part):
                    recordings = read()
                for recording in recordings:
                    name = recording.name
                    if format in (*DATASETS, "simulated"):  # Their recordings have no paths of their own.
                        name = f"{recording.subject}/{recording.position}/{name}"
                    with _noting(timeline.errors, name):
                        self._label(recording, name, smooth, timeline)
        if not timeline.windows:
            reason = next(iter(timeline.errors.values()), "It holds none.")
            count = len(timeline.errors)
            raise InputError(reason if count == 1 else f"No recording can be labelled. {reason}")
        if self.card["simulated"]:
            timeline.warnings.append("The model learned from simulated data: do not trust it on real people.")
        return timeline

    def stream(self, rate_hz: float, *, start_s: float = 0.0, smooth: bool = True) -> Stream:
        """Start labelling samples as they come. The labels are those that `predict` would give.

        Parameters
        ----------
        rate_hz
            Samples a second. They must be evenly spaced.
        start_s
            The time of the first sample, in seconds.
        smooth
            False gives each label as soon as its window ends.

        Returns
        -------
        Stream
            Its `push` takes samples, and its `finish` gives the last windows. The sensors of the first push
            decide which the built-in model reads.

        Examples
        --------
        >>> import harcube, numpy as np
        >>> stream = harcube.load_model("phone").stream(50)
        >>> windows = stream.push(acc=np.tile([0.0, 0.0, 9.81], (400, 1))) + stream.finish()
        >>> [(window.start_s, window.activity) for window in windows]
        [(0.0, 'still'), (2.0, 'still')]
        """
        return Stream(self._trained, rate_hz, start_s=start_s, smooth=smooth)

    def _label(self, recording: Recording, name: str, smooth: bool, timeline: Timeline) -> None:
        trained = self._trained.for_sensors(recording.sensors)
        spec = trained.recipe.signal
        sensors = trained.usable(recording.sensors)
        runs = []
        short_s = []
        for segment in recording.segments:
            stream = Stream(
                trained, recording.rate_hz, start_s=segment.start_s, smooth=smooth, recording=name
            )
            samples = {sensor: recording.sensors[sensor][segment.start : segment.stop] for sensor in sensors}
            runs.append(stream.push(**samples) + stream.finish())
            if not runs[-1]:
                short_s.append((segment.stop - segment.start) / recording.rate_hz)
        if not any(runs):
            raise InputError(
                f"It has at most {max(short_s):.3g} s without a gap, and the model needs "
                f"{trained.fewest_samples / spec.rate_hz:.3g} s. Record for longer."
            )
        timeline.add(summarise(recording, name, runs, sensors, timeline.on_foot), runs)
        warnings = [*recording.warnings, *trained.notes(sensors), *self._rate_warnings(recording)]
        if short_s:
            warnings.append(
                f"{sum(short_s):.1f} s have no label: they lie in stretches shorter than a window."
            )
        timeline.warnings += [f"{name}: {warning}" for warning in dict.fromkeys(warnings)]

    def _rate_warnings(self, recording: Recording) -> Iterator[str]:
        model_hz = self._trained.recipe.signal.rate_hz
        own_hz = getattr(recording, "native_rates_hz", {})
        for sensor in self._trained.for_sensors(recording.sensors).required(recording.sensors):
            rate_hz = min(own_hz.get(sensor, recording.rate_hz), recording.rate_hz)
            if rate_hz < _LOW_RATE_SHARE * model_hz * _CLOCK_TOLERANCE:
                yield (
                    f"{sensor} was recorded at {rate_hz:.3g} Hz, far below the model's {model_hz:.3g} Hz, so "
                    f"labels may be wrong. Record faster, or train with --set recipe.rate_hz={rate_hz:.3g}."
                )


@contextmanager
def _noting(errors: dict[str, str], name: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        errors[name] = str(error) if name in str(error).partition(":")[0] else f"{name}: {error}"


@contextmanager
def _opened(source: Any, options: dict[str, Any], errors: dict[str, str]) -> Iterator[tuple[_Readers, str]]:
    """The source's parts by name, and its format."""
    if isinstance(source, str | PathLike):
        with open_source(str(source), read_options(options)) as opened:
            yield {part.name: part.read for part in opened.parts}, opened.format
        return

    import xarray as xr

    from harcube.signals.labelled import from_dataset

    def read(dataset: xr.Dataset) -> list[Recording]:
        return [from_dataset(dataset)]

    if options:
        raise InputError(f"{min(options)} says how to read a file. Give it to harcube.read.")
    if isinstance(source, xr.Dataset):
        yield {source.attrs.get("recording", ""): partial(read, source)}, ""
    elif isinstance(source, xr.DataTree):
        errors |= source.attrs.get("errors", {})
        nodes = {node.path: partial(read, node.to_dataset()) for node in source.subtree if node.data_vars}
        yield nodes, source.root.attrs.get("format", "")
    else:
        raise InputError(
            f"Cannot label a {type(source).__name__}. Pass a path or what harcube.read returns, or push "
            "arrays into stream()."
        )
