package message

// List writes a run of numbers, each after its own text, as AppendFloat would.
// Goroutines may share it.
type List struct {
	prefixes []string
	other    func(dst []byte, value float64) []byte
	vectors  vectorList
}

// NewList returns a List whose i-th number follows prefixes[i]. NaN and the
// infinities are written by other.
func NewList(prefixes []string, other func(dst []byte, value float64) []byte) *List {
	return &List{prefixes: prefixes, other: other, vectors: newVectorList(prefixes)}
}

// Append writes values as the list's numbers from the given one on. Like AppendFloat,
// it may overwrite dst's spare capacity.
func (l *List) Append(dst []byte, first int, values []float64) []byte {
	for {
		var done int
		if dst, done = l.vectors.append(dst, first, values); done == len(values) {
			return dst
		}
		if dst = append(dst, l.prefixes[first+done]...); values[done]-values[done] == 0 {
			dst = AppendFloat(dst, values[done])
		} else {
			dst = l.other(dst, values[done])
		}
		first, values = first+done+1, values[done+1:]
	}
}
