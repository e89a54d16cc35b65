# The Nile's yearly flow: a level that wanders, read with noise.
name: nile
columns: {time: year}
step: 1 year

states: [level]
motion:
  transition: [[1]]
  noise: 1469.1 # variance of the level's change in a year
sensors:
  - name: gauge
    fields: [flow]
    observation: [[1]]
    noise: 15099 # variance of a reading about the level
prior: diffuse
