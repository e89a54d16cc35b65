# Put your own model here.
name: fleet
components: [{kind: constant_velocity, axes: [x, y], noise: 0.1}]
sensors: [{name: gps, fields: [x, y], noise: 25}]
lateness: 10s
