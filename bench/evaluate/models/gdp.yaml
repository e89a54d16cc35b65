name: gdp
columns: {entity: Country Code, time: Year}
step: 1 year
components:
  - {kind: trend, noise: [0.01, 0.01]}
sensors:
  - {name: accounts, fields: [Value], transform: log, noise: 0.01}
