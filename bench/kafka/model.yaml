# The job that every contender runs: constant velocity in a plane, position measured.
name: bench
states: [east, v_east, north, v_north]
motion:
  drift: [[0, 1, 0, 0], [0, 0, 0, 0], [0, 0, 0, 1], [0, 0, 0, 0]]
  noise: [0, 0.1, 0, 0.1]
sensors:
  - name: gps
    fields: [x, y]
    observation: [[1, 0, 0, 0], [0, 0, 1, 0]]
    noise: 4
prior: {mean: [0, 0, 0, 0], covariance: [1000000, 100, 1000000, 100]}
learn: []
