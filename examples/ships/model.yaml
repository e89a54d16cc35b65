# Ships' AIS reports, in the layout of the US Marine Cadastre.
name: ships
columns: {entity: MMSI, time: BaseDateTime}
input:
  missing: {LAT: [91], LON: [181]} # how AIS says "not available"

components:
  # States latitude and longitude in degrees, v_north and v_east in m/s.
  - {kind: track, noise: 0.015}
sensors:
  - name: gps
    fields: [LAT, LON]
    noise: 400 # in square metres

lateness: 5m
expire_after: 2 days
