name: ships
columns: {entity: MMSI, time: BaseDateTime}
components:
  - {kind: constant_velocity, axes: [LON, LAT], noise: [1.0e-12, 1.0e-12]}
sensors:
  - {name: gps, fields: [LON, LAT], noise: [1.0e-8, 1.0e-8]}
