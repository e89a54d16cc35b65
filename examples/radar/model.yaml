# An aircraft seen by a radar at the origin. It flies straight or turns, and the
# filter also says how likely each is.
name: radar
step: 2s

modes:
  - name: straight
    components:
      - {kind: constant_velocity, axes: [x, y], noise: 0.1}
  - name: turning
    components:
      - {kind: coordinated_turn, axes: [x, y], noise: 1, turn_noise: 1.0e-5}
switching:
  - [0.97, 0.03]
  - [0.08, 0.92]
sensors:
  - name: radar
    fields: [range, bearing]
    equations: ["hypot(x, y)", "atan2(y, x)"]
    angles: [bearing]
    noise: [400, 1.0e-5] # 20 m and about 3 milliradians
prior: # x, v_x, y, v_y, turn_rate
  mean: [20000, -60, 15000, 120, 0]
  covariance: [1.0e+6, 900, 1.0e+6, 900, 0.001]
  probabilities: [0.8, 0.2]
