# Vehicles that report their position in metres, at any times.
name: fleet

components:
  # States x, v_x, y, v_y. The noise is how much a velocity's variance grows per second.
  - {kind: constant_velocity, axes: [x, y], noise: 0.1}
sensors:
  - name: gps
    fields: [x, y]
    noise: 25 # a standard deviation of 5 m
prior:
  mean: 0
  covariance: [1.0e+6, 100, 1.0e+6, 100]

lateness: 10s
