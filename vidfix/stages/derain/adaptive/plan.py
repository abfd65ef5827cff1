"""Decides, for each small cell of the picture, how boldly to clean it."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from vidfix.frame import Array, resize
from vidfix.lazy import cv2

P = dict(
    k1=0.5,
    k2=0.9,
    r1=0.4,
    j1=0.4,
    j3=0.04,
    j5=0.18,
    r2=3,
    o0=0.5,
    oa=0.9,
    o1=5,
    d0=3,
    d1=10,
    fa=0.5,
    fd=2.8,
    t0=4,
    tw=5,
    ma=0.07,
    mo=0.23,
    m0=0.15,
    lo=0.3,
    lr=1,
    l4=1.5,
    l0=2,
    h0=4.5,
    h1=2,
    cm=1.1,
    cap=1.3,
    v0=10,
    va=3,
    v1=10,
    ga=1,
    ref=0.4,
    ac=1.4,
)


class Signs(NamedTuple):
    rise: Array
    fall: Array
    spike: Array
    dip: Array
    pit: Array
    spike_before: Array
    spike_after: Array


@dataclass(frozen=True)
class Plan:
    tolerance: Array
    wariness: Array
    threshold: Array
    softness: Array
    guard: Array
    floor: Array


def plan(signs, widest, blends, caution):
    change = signs.rise + signs.fall
    coherent = np.abs(_blur(signs.rise - signs.fall, 1.4))
    flurry = _regional(np.maximum(_blur(change, 1) - P["ac"] * coherent, 0))
    blob = cv2.morphologyEx(signs.spike, cv2.MORPH_OPEN, _square(3))
    big = cv2.dilate(cv2.erode(signs.spike, _square(widest)), _square(widest + 2))
    veto = _ramp(big, P["v0"] + P["va"] * flurry, P["v1"])
    objects = _ramp(
        caution * _blur(P["j1"] * change + P["j3"] * coherent + P["j5"] * blob, P["r2"]),
        P["o0"] + P["oa"] * flurry,
        P["o1"],
    )
    dense = _ramp(flurry, P["d0"], P["d1"]) * (1 - objects) * (1 - veto) * blends
    unrest = _blur(P["k1"] * change + P["k2"] * signs.dip, P["r1"])
    unrest = np.maximum(unrest - P["fa"] * flurry * (1 - objects), 0) * np.maximum(
        1 - P["fd"] * dense, 0
    )
    recurring = cv2.min(
        cv2.dilate(signs.spike_before, _square(3)), cv2.dilate(signs.spike_after, _square(3))
    )
    doubt = P["lo"] * unrest + P["lr"] * objects * recurring + P["l4"] * _blur(signs.pit, 1)
    return Plan(
        P["t0"] + P["tw"] * flurry,
        np.clip(P["ma"] * unrest + P["mo"] * objects - P["m0"], 0, 1),
        doubt - P["l0"],
        (1 - veto) / (P["h0"] + P["h1"] * doubt),
        np.minimum(P["cm"] * objects, 1),
        dense,
    )


def _regional(values):
    coarse = resize(values, tuple(-(-side // 6) for side in values.shape))
    return resize(cv2.medianBlur(coarse, 5), values.shape)


def _blur(values, sigma):
    return cv2.GaussianBlur(values, (0, 0), sigma)


def _square(side):
    return np.ones((side, side), np.uint8)


def _ramp(values, start, length):
    return np.clip((values - start) / length, 0, 1)
