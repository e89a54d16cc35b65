name: unemployment
columns: {entity: series, time: date}
step: 1 month
components:
  - {kind: trend, noise: [0.01, 0.001]}
  - {kind: seasonal, period: 12, noise: 0.01}
sensors:
  - {name: survey, fields: [count], transform: log, noise: 0.01}
