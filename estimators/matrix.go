package estimators

// Matrix is a dense matrix stored by rows. The zero value stands for a term
// that a model leaves out.
type Matrix struct {
	Rows, Cols int
	Data       []float64
}

// NewMatrix returns a matrix of zeros.
func NewMatrix(rows, cols int) Matrix {
	return Matrix{Rows: rows, Cols: cols, Data: make([]float64, rows*cols)}
}

// Diagonal returns the square matrix with the given diagonal.
func Diagonal(entries ...float64) Matrix {
	m := NewMatrix(len(entries), len(entries))
	for i, entry := range entries {
		m.Set(i, i, entry)
	}
	return m
}

// At returns the entry in row i and column j.
func (m Matrix) At(i, j int) float64 { return m.Data[i*m.Cols+j] }

// Set changes the entry in row i and column j.
func (m Matrix) Set(i, j int, value float64) { m.Data[i*m.Cols+j] = value }
