# Rain: removes the streaks.
stages:
  - derain
