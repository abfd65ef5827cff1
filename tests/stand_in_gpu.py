"""Lets torch on the CPU stand in for a CUDA card, so that the GPU path runs without one."""

from vidfix import devices


def install(setattr=setattr):
    """Make `cuda` seem present, and return a list that gets the level of each frame it cleans."""
    from vidfix.stages.derain.adaptive import gpu, placement

    cleaned = []

    class StandIn(gpu.Gpu):
        def __init__(self, device):
            assert device == "cuda"
            super().__init__("cpu")

        def clean_luma(self, stack, level, *arguments):
            if stack.current.shape != placement.TRIAL_SHAPE:
                cleaned.append(level.name)
            return super().clean_luma(stack, level, *arguments)

    setattr(devices, "_platform_gpu", lambda: "cuda")
    setattr(gpu, "Gpu", StandIn)
    return cleaned
