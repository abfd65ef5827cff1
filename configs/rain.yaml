# Rain: removes streaks and splashes, and leaves people and traffic as they are.
stages:
  - derain
