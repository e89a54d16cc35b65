package input

import "io"

func (f *file) binaryFormat([]byte) func(content io.Reader, packed bool) (*table, error) { return nil }
