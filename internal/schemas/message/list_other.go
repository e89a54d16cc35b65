//go:build !amd64 || purego

package message

type vectorList struct{}

func newVectorList([]string) vectorList { return vectorList{} }

func (vectorList) append(dst []byte, _ int, _ []float64) (_ []byte, done int) { return dst, 0 }
