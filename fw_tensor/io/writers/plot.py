"""A heat map and a histogram of distances, from a bounded sample however large the result is."""

import io
import warnings
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.labels import Labels
from fw_tensor.graphs.weights import to_float
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.files import PathLike, atomic_write
from fw_tensor.machine.optional import import_extra

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".svg", ".pdf", ".jpg", ".jpeg")
MOST_PIXELS = 1200
MOST_NAMES = 40
MOST_BINS = 60
NO_PATH_COLOUR, UNBOUNDED_COLOUR = "#d9d9d9", "#d62728"


def require_drawable(path: PathLike) -> None:
    if Path(path).suffix.lower() not in SUFFIXES:
        raise InputError(f"cannot tell the format of {path}; end its name with {', '.join(SUFFIXES)}")
    import_extra("matplotlib", "plot", "a plot")


def _evenly(count: int, most: int) -> Array:
    return np.linspace(0, count - 1, min(count, most)).round().astype(np.intp)


def _shorten(label: object, most: int = 22) -> str:
    text = " ".join("".join(letter if letter.isprintable() else " " for letter in str(label)).split())
    return text if len(text) <= most else text[: most - 1] + "…"


def _heat_map(axes: Any, sample: Array, ends: list[Labels]) -> None:
    from matplotlib import colormaps

    finite = sample[np.isfinite(sample)]
    low, high = (finite.min(), finite.max()) if finite.size else (0, 1)
    values = np.ma.masked_array(np.nan_to_num(sample, posinf=high, neginf=low - 1 - (high - low)), sample == np.inf)
    colours = colormaps["viridis"].with_extremes(bad=NO_PATH_COLOUR, under=UNBOUNDED_COLOUR)
    image = axes.imshow(values, cmap=colours, vmin=low, vmax=high, aspect="auto")
    legend = ["grey: no path"] * bool(values.mask.any()) + ["red: past a negative cycle"] * bool(
        (sample == -np.inf).any()
    )
    axes.figure.colorbar(image, ax=axes, label="distance" + (f" ({'; '.join(legend)})" if legend else ""))
    for axis, labels, name, turn in ((axes.yaxis, ends[0], "source", 0), (axes.xaxis, ends[1], "target", 90)):
        ticks = _evenly(len(labels), MOST_NAMES if len(labels) <= MOST_NAMES else 9)
        axis.set_ticks(ticks, [_shorten(labels[tick]) for tick in ticks], rotation=turn, fontsize=8)
        axis.set_label_text(name)


def _histogram(axes: Any, values: Array, *, is_sample: bool) -> None:
    bins: Any = int(np.clip(np.sqrt(len(values)), 1, MOST_BINS))
    if len(values) and (values % 1 == 0).all() and np.abs(values).max() < 2**50:
        step = np.ceil((np.ptp(values) + 1) / (MOST_BINS if np.ptp(values) < MOST_BINS else bins))
        bins = np.arange(values.min() - 0.5, values.max() + step, step)  # each bar covers as many whole numbers
    axes.hist(
        values,
        bins,
        weights=np.full(len(values), 100 / max(len(values), 1)),
        color="#3b528b",
        edgecolor="white",
        linewidth=0.3,
    )
    axes.set(xlabel="distance", ylabel=f"% of {'sampled ' * is_sample}pairs with a path")
    axes.spines[["top", "right"]].set_visible(False)


def _as_png(figure: "Figure") -> bytes:
    figure.savefig(stream := io.BytesIO(), format="png")
    return stream.getvalue()


def draw(path: PathLike | None, title: str, sources: Labels, targets: Labels, distances: Array) -> "Figure":
    require_drawable(path or "figure.png")
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    if not distances.size:
        raise InputError("there are no distances to plot")
    rows, columns = (_evenly(count, MOST_PIXELS) for count in distances.shape)
    sample, ends = to_float(np.asarray(distances[np.ix_(rows, columns)])), [sources.take(rows), targets.take(columns)]
    is_apart = np.asarray(ends[0]).astype(str)[:, None] != np.asarray(ends[1]).astype(str)
    with rc_context({"text.parse_math": False}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure((12, 5.5), dpi=120, layout="constrained")
        left, right = figure.subplots(1, 2, width_ratios=(5, 4))
        _heat_map(left, sample, ends)
        _histogram(right, sample[np.isfinite(sample) & is_apart], is_sample=sample.size < distances.size)
        figure.suptitle(f"{_shorten(title, 80)}: {len(sources):,} sources by {len(targets):,} targets")
        if path is not None:
            with atomic_write(path) as stream:
                figure.savefig(stream, format=Path(path).suffix[1:].lower())
    vars(figure)["_repr_png_"] = partial(_as_png, figure)  # a notebook then shows it without pyplot
    return figure
