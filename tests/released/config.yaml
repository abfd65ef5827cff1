stages:
- desnow:
    method: adaptive
    when: needed
    sensitivity: 2.0
    largest: 6.0
- dehaze:
    method: adaptive
    strength: 0.8
    patchiness: 0.15
- tone:
    method: exposure
    brightness: 0.4
    max_gain: 8.0
- denoise:
    method: temporal
    exclude:
    - - 0
      - 0
      - 200
      - 30
    strength: 1.4
output:
  crf: 20
  preset: fast
