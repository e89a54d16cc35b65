# Monthly counts of the unemployed, one series per industry.
name: panel
columns: {entity: series, time: date}
step: 1 month

# The state `level` is the seasonally adjusted series.
components:
  - {kind: trend, noise: [0.007, 1.0e-6]}
  - {kind: seasonal, period: 12, noise: 0.0004}
sensors:
  - name: survey
    fields: [count]
    transform: log # so that large and small industries can share their noise
    noise: 0.01

# A figure may be revised for up to two years.
revisions: true
lateness: 2 years
learning: {span: 30 years}
