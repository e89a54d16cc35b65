# One metric per server, every five minutes, with spikes and shifts of level.
# With a file for each server, the file's name is the entity.
name: servers
columns: {time: timestamp}
step: 5m

components:
  - {kind: level, noise: 0.02}
  - {kind: seasonal, name: daily, period: 1 day, harmonics: 2, noise: 1.0e-7}
sensors:
  - name: metric
    fields: [value]
    transform: log1p # percentages and bytes alike, and zeros too
    noise: 0.05

# A spike is marked and left out. After three in a row it is taken for a shift.
gate: {probability: 0.9999, recover_after: 3}
# On a stream, each server goes on to learn its own noise.
learning: {scope: entity, span: 2 weeks}
