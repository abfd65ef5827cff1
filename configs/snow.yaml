# Snowfall and sleet: removes the flakes, also large ones close to the lens.
stages:
  - desnow: {largest: 6}
