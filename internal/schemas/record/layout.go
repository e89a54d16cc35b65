package record

import "time"

// Layout says where a file or a message holds the parts of a record.
type Layout struct {
	// EntityColumn and TimeColumn are empty where the model file names none.
	EntityColumn, TimeColumn string
	Fields                   []Field
	// Zone is that of times written without one. Never nil.
	Zone  *time.Location
	Input Input
}

// Input is the model file's `input` section: the settings that settle what a
// file leaves ambiguous. The zero value means "detect it".
type Input struct {
	// Missing lists a user's own missing-value marks by field; "*" is every field.
	Missing map[string][]string `yaml:"missing"`
}
