"""What a program can rely on, as plain values. `surface.json` has what the manual showed."""

import inspect

import numpy as np

import vidfix
from tests.helpers import grey_frame
from vidfix import stages
from vidfix.cli import main
from vidfix.config import bundle
from vidfix.config.parameters import parameters
from vidfix.quality import catalogue


def surface():
    """Lists of names, by what they belong to."""
    found = {"vidfix": vidfix.__all__, "configs": bundle.names(), "scores": list(catalogue.SCORES)}
    for name, command in main.commands.items():
        found[f"command {name}"] = [
            flag for each in command.params for flag in (*each.opts, *each.secondary_opts)
        ]
    pipeline = vidfix.Pipeline
    for function in vidfix.run, vidfix.score, vidfix.param, pipeline.__init__, pipeline.process:
        found[f"function {function.__name__}"] = list(inspect.signature(function).parameters)
    frame = grey_frame(np.zeros((2, 2)))
    for each in pipeline("none"), vidfix.Window(frame), frame:
        found[f"class {type(each).__name__}"] = [name for name in dir(each) if name[0] != "_"]
    for name in stages.names():
        for method, model in stages.find(name).methods.items():
            found[f"parameters {name} {method}"] = [
                word
                for each in parameters(model)
                for word in (each.name, *(f"{each.name}={value}" for value in each.choices or ()))
            ]
            found[f"columns {name} {method}"] = model.measures
    return {key: sorted(names) for key, names in found.items()}
