package model

import (
	"encoding"
	"errors"
	"reflect"
	"slices"
	"strings"

	"go.yaml.in/yaml/v3"
)

// validator is a section that checks itself and fills in its defaults. A message
// that starts with "key: " is reported at that key's line.
type validator interface{ Validate() error }

// decodeSection strictly fills a struct from its yaml tags.
func decodeSection[T any](v value, into *T) {
	before := len(*v.problems)
	s := decodeStruct(v, reflect.ValueOf(into).Elem())
	checked, ok := any(into).(validator)
	if !ok || len(*v.problems) > before {
		return
	}
	for _, err := range split(checked.Validate()) {
		if key, message, _ := strings.Cut(err.Error(), ": "); s.get(key).given() {
			s.get(key).fail("%s", message)
		} else {
			v.fail("%v", err)
		}
	}
}

func split(err error) []error {
	if joined, ok := err.(interface{ Unwrap() []error }); ok {
		return joined.Unwrap()
	}
	if err == nil {
		return nil
	}
	return []error{err}
}

func decodeStruct(v value, into reflect.Value) section {
	keys := yamlKeys(into.Type())
	s := v.section(slices.DeleteFunc(slices.Clone(keys), func(key string) bool { return key == "" })...)
	for i, key := range keys {
		if child := s.get(key); child.given() {
			decodeField(child, into.Field(i))
		}
	}
	return s
}

// yamlKeys returns the key of each field of a struct, "" where it has none.
func yamlKeys(t reflect.Type) []string {
	keys := make([]string, t.NumField())
	for i := range keys {
		if key, _, _ := strings.Cut(t.Field(i).Tag.Get("yaml"), ","); key != "-" {
			keys[i] = key
		}
	}
	return keys
}

func decodeField(v value, field reflect.Value) {
	target := field.Addr().Interface()
	switch target.(type) {
	case yaml.Unmarshaler, encoding.TextUnmarshaler:
	default:
		switch {
		case field.Kind() == reflect.Struct:
			decodeStruct(v, field)
			return
		case field.Kind() == reflect.Pointer:
			field.Set(reflect.New(field.Type().Elem()))
			decodeField(v, field.Elem())
			return
		case field.Kind() == reflect.Slice && v.isScalar():
			v.node = &yaml.Node{Kind: yaml.SequenceNode, Content: []*yaml.Node{v.node}}
		}
	}
	var mismatch *yaml.TypeError
	if err := v.node.Decode(target); errors.As(err, &mismatch) {
		v.fail("must be %s", describeType(field.Type()))
	} else if err != nil {
		_, message := splitLine(err.Error())
		v.fail("%s", message)
	}
}

func describeType(t reflect.Type) string {
	switch t.Kind() {
	case reflect.Bool:
		return "true or false"
	case reflect.Int, reflect.Int64, reflect.Uint64:
		return "a whole number"
	case reflect.Float64:
		return "a number"
	case reflect.Slice:
		return "a list"
	case reflect.Map:
		return "a mapping from names to " + describeType(t.Elem())
	}
	return "a single value"
}
