"""Distances on the ground, whatever the coordinates."""

from typing import Any

import numpy as np

from fw_tensor.errors import InputError
from fw_tensor.graphs.layout import Lines
from fw_tensor.machine.array_types import Array
from fw_tensor.machine.optional import import_extra

TRUE_TO_SCALE = 1e-3  # a projection that distorts less serves as it is for finding what is near
SAMPLE_POINTS = 64
LONG_CHORD = 2000  # metres; a shorter one is as long as its arc, to eight digits


def geo_library(name: str) -> Any:
    return import_extra(name, "geo", "geography")


def crs_of(text: Any) -> Any:
    pyproj = geo_library("pyproj")
    try:
        return pyproj.CRS.from_user_input(text)
    except pyproj.exceptions.CRSError:
        raise InputError(f"{text!r} is no coordinate reference system; name one such as 'EPSG:4326'") from None


def transformed(points: Array, source: Any, target: Any) -> Array:
    """x is always the easting or the longitude."""
    if (source := crs_of(source)).equals(target := crs_of(target), ignore_axis_order=True):
        return points
    transformer = geo_library("pyproj").Transformer.from_crs(source, target, always_xy=True)
    return np.stack(transformer.transform(points[:, 0].copy(), points[:, 1].copy()), 1)


class Ground:
    """With a CRS it measures in metres, and with none in the coordinates' own unit."""

    def __init__(self, crs: str | None, points: Array) -> None:
        self.crs: Any = crs and crs_of(crs)
        self.scale = 1.0
        self.is_flat = not (self.crs and self.crs.geodetic_crs)
        self.is_on_earth = not self.is_flat
        if self.crs and not self.crs.is_geographic:
            self.scale = self.crs.axis_info[0].unit_conversion_factor
            self.is_flat = self.is_flat or self._is_true_to_scale(points[:: len(points) // SAMPLE_POINTS + 1])
        elif self.crs and (np.abs(points[:, 1]) > 90).any():
            raise InputError(f"its CRS is {crs}, but a latitude is past 90°; the CRS is wrong, or x and y are swapped")

    def _is_true_to_scale(self, points: Array) -> bool:
        here = self._on_earth(points)
        steps = [np.linalg.norm(self._on_earth(points + step) - here, axis=1) for step in np.eye(2)]
        return not (np.abs(np.array(steps) / self.scale - 1) > TRUE_TO_SCALE).any()

    def _degrees(self, points: Array) -> Array:
        in_own_unit = transformed(points, self.crs, self.crs.geodetic_crs)
        return np.asarray(in_own_unit * np.degrees(self.crs.geodetic_crs.axis_info[0].unit_conversion_factor))

    def _on_earth(self, points: Array) -> Array:
        (longitude, latitude), earth = np.radians(self._degrees(points)).T, self.crs.get_geod()
        normal = earth.a / np.sqrt(1 - earth.es * np.sin(latitude) ** 2)
        around = normal * np.cos(latitude)
        return np.stack(
            [around * np.cos(longitude), around * np.sin(longitude), normal * (1 - earth.es) * np.sin(latitude)], 1
        )

    def in_space(self, points: Array) -> Array:
        """Three coordinates in which short straight distances are true."""
        return np.pad(points * self.scale, ((0, 0), (0, 1))) if self.is_flat else self._on_earth(points)

    def level(self, offsets: Array, at: Array) -> Array:
        """The lengths of these steps in space, without the depth by which a long chord lies below the ground."""
        if not self.is_flat:
            up = at * [1, 1, 1 / (1 - self.crs.get_geod().es)]
            depth = (offsets * up).sum(1) / np.linalg.norm(up, axis=1)
            return np.where(
                np.abs(depth) < LONG_CHORD,
                np.sqrt(np.maximum(np.square(offsets).sum(1) - depth**2, 0)),
                np.linalg.norm(offsets, axis=1),
            )
        return np.asarray(np.linalg.norm(offsets, axis=1))

    def lengths(self, lines: Lines) -> Array:
        points = self._on_earth(lines.points) if self.is_on_earth else lines.points * self.scale
        steps = np.append(np.linalg.norm(np.diff(points, axis=0), axis=1), 0)[: len(points)]
        steps[lines.bounds[1:] - 1] = 0
        if self.is_on_earth and len(long := np.flatnonzero(steps > LONG_CHORD)):
            starts, ends = self._degrees(lines.points[long]), self._degrees(lines.points[long + 1])
            steps[long] = self.crs.get_geod().inv(*starts.T, *ends.T)[2]
        return np.bincount(lines.owners(), steps, len(lines.sizes))
