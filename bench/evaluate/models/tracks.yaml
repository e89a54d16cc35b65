name: tracks
columns: {entity: MMSI, time: BaseDateTime}
components:
  - {kind: track, noise: 0.1}
sensors:
  - {name: gps, fields: [LAT, LON], noise: 100}
