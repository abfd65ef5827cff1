"""Turns a comparison's mean scores into a few plain sentences."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

from vidfix.quality import catalogue

Means = Mapping[str, float | None]

MIN_CHANGE = 0.15  # of the larger figure; re-encoding alone moves these scores by less
DARK = 0.2  # mean brightness below which a clip counts as dark
MIN_BRIGHTNESS_CHANGE = 0.03


class Scale(NamedTuple):
    """Describes how a score of bad weather reads."""

    subject: str
    form: str  # formats a value with its unit
    slight: float  # Good footage nearly always stays below this.
    heavy: float


SCALES = {
    "precipitation": Scale("rain or snow", "{:.2f} % of the image", 0.05, 0.5),
    "haze": Scale("haze", "{:.2f} of the light", 0.25, 0.5),
    "noise": Scale("noise", "{:.1f} levels", 1.5, 5.0),
}
APPEARANCE = "michelson", "gcf", "colourfulness", "piqe"
HARM = "No score shows whether a person or a vehicle was harmed. Look at the clips for that."


def sentences(video: Means, reference: Means, labels: tuple[str, ...]) -> list[str]:
    """Return what the scores say of a video, by itself or against the `reference`'s own scores."""
    ours, theirs = ({k: v for k, v in each.items() if v is not None} for each in (video, reference))
    found = [*(_changes(ours, theirs, labels) if theirs else _amounts(ours))]
    if catalogue.NEEDS_VIDEO in video.keys() - ours.keys():
        found.append("Rain and snow are not judged, since that takes at least three frames.")
    if theirs.keys() & APPEARANCE:
        found.append(
            "Not judged: contrast, colour and distortion. Flakes and noise count as contrast and "
            "as detail, so a cleaner clip often scores worse on them."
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


def _changes(
    ours: Mapping[str, float], theirs: Mapping[str, float], labels: tuple[str, ...]
) -> Iterator[str]:
    verdicts: dict[str, list[str]] = {"Better": [], "Worse": [], "About the same": []}
    slight = []
    brightening = ours.get("brightness", 0) - theirs.get("brightness", 0)
    is_lifted = brightening > MIN_BRIGHTNESS_CHANGE and theirs["brightness"] < DARK
    for name, scale in SCALES.items():
        if name in ours and name in theirs:
            new, old = ours[name], theirs[name]
            figures = f"{scale.form.format(new)} against {scale.form.split()[0].format(old)}"
            if max(new, old) < scale.slight:
                slight.append(scale.subject)
            elif abs(new - old) < MIN_CHANGE * max(new, old):
                verdicts["About the same"].append(f"{scale.subject}, {figures}")
            elif new < old:
                verdicts["Better"].append(f"{1 - new / old:.0%} less {scale.subject}, {figures}")
            else:
                verdicts["Worse"].append(f"more {scale.subject}, {figures}")
    if abs(brightening) > MIN_BRIGHTNESS_CHANGE:
        figures = f"{ours['brightness']:.2f} against {theirs['brightness']:.2f}"
        if is_lifted:
            verdicts["Better"].append(f"a dark scene is brighter, {figures}")
        elif brightening < 0 and ours["brightness"] < DARK:
            verdicts["Worse"].append(f"the scene is darker, {figures}")
    if slight or any(verdicts.values()):
        yield f"This is {labels[0]} against {labels[1]}."
        for verdict, items in verdicts.items():
            if items or verdict != "About the same":
                yield f"{verdict}: {'; '.join(items) or 'nothing that these scores can see'}."
    if slight:
        yield f"Slight or absent in both: {', '.join(slight)}."
