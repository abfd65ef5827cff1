"""Turns a comparison's mean scores into a few plain sentences."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from vidfix.quality import catalogue

Means = Mapping[str, float | None]
Pairs = Mapping[str, tuple[float, float]]  # by score: the video's mean, and the reference's

BETTER = "Better"
WORSE = "Worse"
SAME = "About the same"
SLIGHT = "Slight or absent in both"

MIN_CHANGE = 0.15  # of the larger figure; a smaller change counts as none
DARK = 0.2  # mean brightness below which a clip counts as dark
BURNT = 0.8  # mean brightness above which brightening has gone too far
MIN_BRIGHTNESS_CHANGE = 0.03
MIN_CONTRAST_KEPT = 0.5  # Weather and noise seldom make up more of a clip's contrast than this.


class Scale(NamedTuple):
    """Describes how a score of bad weather reads."""

    subject: str
    form: str  # formats a value with its unit
    slight: float  # Good footage mostly stays below this.
    heavy: float


SCALES = {
    "precipitation": Scale(
        "rain or snow", "{:.2f} % of the image", catalogue.USUAL["precipitation"][1], 0.5
    ),
    "haze": Scale("haze", "{:.2f} of the light", catalogue.USUAL["haze"][1], 0.5),
    "noise": Scale("noise", "{:.1f} levels", catalogue.USUAL["noise"][1], 5.0),
}
APPEARANCE = "michelson", "gcf", "colourfulness", "piqe"
HARM = "These scores can miss blur, and harm to a person or a vehicle. Look at the clips for those."


def sentences(video: Means, reference: Means, labels: tuple[str, ...]) -> list[str]:
    """Return what the scores say of a video, by itself or against the `reference`'s own scores."""
    ours, theirs = ({k: v for k, v in each.items() if v is not None} for each in (video, reference))
    found = [*(_changes(ours, theirs, labels) if theirs else _amounts(ours))]
    if catalogue.NEEDS_VIDEO in video.keys() - ours.keys():
        found.append(
            "Rain and snow are not judged, since no scored frame has similar frames on both sides."
        )
    if theirs.keys() & APPEARANCE:
        found.append(
            "Not judged: smaller changes of contrast, colour and distortion. Flakes and noise "
            "count as contrast and as detail, so a cleaner clip often scores worse on them."
        )
    return [*found, HARM] if theirs else found


def meaning_of_likeness(reference: str) -> str:
    return (
        f"Likeness is better only if {reference} is the clean original. If it is the input, "
        "likeness just shows how little was changed: doing nothing scores best."
    )


def _amounts(means: Mapping[str, float]) -> Iterator[str]:
    for name, scale in SCALES.items():
        if (value := means.get(name)) is not None:
            amount = "little or no" if value < scale.slight else "some"
            yield (
                f"There is {'heavy' if value >= scale.heavy else amount} {scale.subject}: "
                f"{scale.form.format(value)}. Good footage mostly stays below {scale.slight:g}."
            )
    if means.get("haze", 0) >= SCALES["haze"].slight:
        yield "A pale sky or a pale floor can pass for haze."
    if (brightness := means.get("brightness", 1)) < DARK:
        usual = catalogue.usual("brightness")
        yield (
            f"The scene is dark: its brightness is {brightness:.2f}, where good footage has "
            f"{usual}. In the dark, these scores can miss rain and noise."
        )


def _changes(
    ours: Mapping[str, float], theirs: Mapping[str, float], labels: tuple[str, ...]
) -> Iterator[str]:
    pairs = {name: (ours[name], theirs[name]) for name in ours if name in theirs}
    judged = [*_judge_weather(pairs), *_judge_light(pairs)]
    if not judged:
        return
    yield f"This is {labels[0]} against {labels[1]}."
    for verdict in BETTER, WORSE, SAME, SLIGHT:
        if items := [text for each, text in judged if each == verdict]:
            yield f"{verdict}: {(', ' if verdict == SLIGHT else '; ').join(items)}."
        elif verdict in (BETTER, WORSE):
            yield f"{verdict}: nothing that these scores can see."


def _judge_weather(pairs: Pairs) -> Iterator[tuple[str, str]]:
    """Yield a verdict on each kind of bad weather, and the words that go with it."""
    for name in (each for each in SCALES if each in pairs):
        (new, old), scale = pairs[name], SCALES[name]
        figures = f"{scale.form.format(new)} against {scale.form.split()[0].format(old)}"
        if max(new, old) < scale.slight:
            yield SLIGHT, scale.subject
        elif abs(new - old) < MIN_CHANGE * max(new, old):
            yield SAME, f"{scale.subject}, {figures}"
        elif new > old:
            yield WORSE, f"more {scale.subject}, {figures}"
        elif new < scale.slight / 2:  # So small a figure is too rough for a percentage.
            yield BETTER, f"far less {scale.subject}, {figures}"
        else:
            yield BETTER, f"{100 * (1 - new / old):.0f} % less {scale.subject}, {figures}"


def _judge_light(pairs: Pairs) -> Iterator[tuple[str, str]]:
    """Yield a verdict on a large change of brightness or of contrast."""
    new, old = pairs.get("brightness", (0, 0))
    if new - old > MIN_BRIGHTNESS_CHANGE and old < DARK and new < BURNT:
        yield BETTER, f"a dark scene is brighter, {new:.2f} against {old:.2f}"
    if old - new > MIN_BRIGHTNESS_CHANGE and new < DARK:
        yield WORSE, f"the scene is darker, {new:.2f} against {old:.2f}"
    new, old = pairs.get("gcf", (0, 0))
    if new < MIN_CONTRAST_KEPT * old:
        yield WORSE, f"most of the contrast is gone, {new:.1f} against {old:.1f}"
