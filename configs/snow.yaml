# Snowfall and sleet: removes the flakes, and leaves people and traffic as they are.
stages:
  # `largest: 4` keeps white balls and small pale animals, and with them the largest flakes.
  - desnow
