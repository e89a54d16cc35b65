name: servers
columns: {time: timestamp}
step: 5m
components:
  - {kind: level, noise: 1}
sensors:
  - {name: metric, fields: [value], noise: 1}
learning: {scope: entity}
