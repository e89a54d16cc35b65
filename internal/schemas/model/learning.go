package model

// Learning is the model file's `learning` section: how the smoother refits.
type Learning struct {
	// Scope is "pooled" or "entity".
	Scope string `yaml:"scope"`
}
