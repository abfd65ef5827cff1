# Fitted by vidfix calibrate to 5691 particles.
stages:
- derain:
    method: rules
    medium_area: 83.93
    large_area: 273.15
    object_area: 630.2
    medium_elongation: 3.33
    large_elongation: 3.19
    min_tilt: -4.56
    max_tilt: 8.95
    min_intensity: 66.9
    max_saturation: 103.34
