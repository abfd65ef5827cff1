# Snowfall and sleet: removes the flakes, and leaves people and traffic as they are.
stages:
  # `largest: 6` or 8 takes large flakes near the lens too, and now and then a pale part of a person.
  - desnow
