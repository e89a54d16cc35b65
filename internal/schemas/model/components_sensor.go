package model

import (
	"slices"
	"strconv"
	"strings"
)

// Coordinate returns "latitude" or "longitude" for a field named like one, or "".
func Coordinate(field string) string {
	words := strings.FieldsFunc(strings.ToLower(field), func(r rune) bool { return r < 'a' || r > 'z' })
	for _, word := range words {
		switch {
		case word == "lat" || word == "latitude":
			return "latitude"
		case word == "lon" || word == "lng" || word == "longitude" || word == "long" && len(words) == 1:
			return "longitude"
		}
	}
	return ""
}

func (p *parser) hasTrack() bool {
	return slices.ContainsFunc(p.blocks, func(b *block) bool { return b.Kind == "track" })
}

// observe builds the observation of a sensor that names what it reads, or that
// leaves it to the components.
func (p *parser) observe(s section, sensor *Sensor) {
	fields, observes := p.fieldNames(sensor.Fields), s.get("observes")
	if len(fields) == 0 || len(p.States) == 0 || observes.given() && !(size{len(fields), "field"}).fits(observes, len(observes.items()), "name") {
		return
	}
	b := p.generate(s.value, s.path+".observation", len(fields), len(p.States), anyNumbers)
	if b == nil {
		return
	}
	for row, field := range fields {
		reading := map[int]string{}
		if observes.given() {
			for _, item := range observes.items()[row].items() {
				if name := item.name(); !p.addReading(reading, name) {
					item.fail("%q is not a state or a component%s", name, suggest(name, p.States))
				}
			}
		} else if p.readingOf(reading, field); len(reading) == 0 && len(*s.problems) == 0 {
			s.get("fields").fail("nothing is known of %q: give a component `field: %s`, or the sensor `observes` or `equations`", field, field)
		}
		for col := range p.States {
			if text, found := reading[col]; found {
				b.put(row, col, text)
			}
		}
	}
	sensor.Observation = b.finish()
	if p.hasTrack() {
		p.measureInMetres(s, sensor)
	}
}

// addReading adds a component or a state to a row of an observation.
func (p *parser) addReading(reading map[int]string, name string) bool {
	if i := slices.IndexFunc(p.blocks, func(b *block) bool { return b.Name == name && len(b.reading) > 0 }); i >= 0 {
		p.addBlock(reading, p.blocks[i])
		return true
	}
	state := slices.Index(p.States, name)
	if state >= 0 {
		reading[state] = "1"
	}
	return state >= 0
}

func (p *parser) addBlock(reading map[int]string, b *block) {
	for _, t := range b.reading {
		reading[slices.Index(p.States, b.States[t.col])] = t.text
	}
}

// readingOf adds up the components of a field, and the state that has its name.
func (p *parser) readingOf(reading map[int]string, field string) {
	for _, b := range p.blocks {
		if b.field == field {
			p.addBlock(reading, b)
		}
	}
	if !p.addReading(reading, field) && p.hasTrack() {
		p.addReading(reading, Coordinate(field))
	}
}

// measureInMetres gives the readings of a track a noise gain from metres to degrees,
// at the latitude of the reading itself.
func (p *parser) measureInMetres(s section, sensor *Sensor) {
	rowOf := func(name string) int {
		state := slices.Index(p.States, name)
		for row := range sensor.Fields {
			if sensor.Observation.At(row, state) == 1 {
				return row
			}
		}
		return -1
	}
	latitude, longitude := rowOf("latitude"), rowOf("longitude")
	if latitude < 0 && longitude < 0 {
		return
	}
	if latitude < 0 || longitude < 0 {
		s.get("fields").fail("a sensor of a track reads both latitude and longitude")
		return
	}
	s.get("noise_gain").refuse("cannot be given for a track, whose noise is in metres")
	fields := p.fieldNames(sensor.Fields)
	if p.position == nil {
		p.position = []string{strconv.Quote(fields[latitude]), strconv.Quote(fields[longitude])}
	}
	if !slices.Contains(sensor.Degrees, longitude) {
		sensor.Degrees = append(sensor.Degrees, longitude)
	}
	b := p.generate(s.value, s.path+".noise_gain", len(fields), len(fields), anyNumbers)
	if b == nil {
		return
	}
	here := radii(ifMissing(strconv.Quote(fields[latitude]), "0", strconv.Quote(fields[latitude])))
	for row := range fields {
		switch row {
		case latitude:
			b.put(row, row, here+"(180/pi)/northRadius")
		case longitude:
			b.put(row, row, here+"(180/pi)/max(eastRadius*cos(phi), 0.001)")
		default:
			b.put(row, row, "1")
		}
	}
	sensor.NoiseGain = b.finish()
}

func ifMissing(field, then, otherwise string) string {
	return "if(missing(" + field + "), " + then + ", " + otherwise + ")"
}

// componentPrior is the prior of a model that gives none: each component's own.
func (p *parser) componentPrior(at value) {
	if p.hasTrack() && len(p.States) == 4 && p.position != nil {
		p.trackPrior(at)
		return
	}
	if (!p.Linear() || p.Filter.Kind == Particle) && len(*at.problems) == 0 {
		at.fail("the %s filter needs a prior here, such as {mean: 0, covariance: 1.0e+6}", p.Filter.Kind)
	}
	for _, b := range p.blocks {
		for _, state := range b.States {
			p.Prior.Kinds[slices.Index(p.States, state)] = b.prior
		}
	}
}

// trackPrior puts a track within a degree or so of its first reading, which is too
// vague to matter and near enough to linearise about, at up to airliners' speeds.
func (p *parser) trackPrior(at value) {
	mean, spread := p.generate(at, "prior.mean", 4, 1, anyNumbers), p.generate(at, "prior.covariance", 4, 4, covariance)
	if mean == nil || spread == nil {
		return
	}
	spread.Shape = Diagonal
	for i, field := range p.position {
		mean.put(i, 0, ifMissing(field, "0", field))
		spread.put(i, i, ifMissing(field, "900", "1"))
		spread.put(2+i, 2+i, "10000")
	}
	p.Prior.Mean, p.Prior.Covariance = mean.finish(), spread.finish()
}
