"""Finds edges, and draws them as white lines on black or over the image."""

from vidfix.stages.edges.classic import Canny, GradientMasks, Laplacian
from vidfix.stages.edges.vector import VectorEdges

STAGE = {"vector": VectorEdges, "canny": Canny, "gradient": GradientMasks, "laplacian": Laplacian}
