package estimators

// Motion is a [*LinearMotion] or a [*NonlinearMotion].
type Motion interface{ motion() }

// Sensor is a [*LinearSensor] or a [*NonlinearSensor].
type Sensor interface{ sensor() }

func (*LinearMotion) motion()    {}
func (*NonlinearMotion) motion() {}
func (*LinearSensor) sensor()    {}
func (*NonlinearSensor) sensor() {}

// NonlinearMotion is one step of
//
//	x' = Function(x, u) + w,  w ~ N(0, Noise).
type NonlinearMotion struct {
	// Function writes the next state to dst, and changes nothing else.
	Function func(dst, state, controls []float64)
	// Jacobian writes the derivatives of Function to dst, which arrives as zeros
	// with a column for each entry of state. Nil means central differences.
	Jacobian func(dst Matrix, state, controls []float64)
	Noise    Matrix
	// NoiseInputs makes w an input of Function instead of a term added to it:
	// state is then x followed by w, and Noise may be of any size.
	NoiseInputs bool
	// Freedom, unless 0, makes w Student-t with that many degrees of freedom and
	// Noise its scale matrix. Only the particle filter accepts it.
	Freedom float64
}

// NonlinearSensor reads
//
//	z = Function(x, u) + v,  v ~ N(0, Noise).
//
// Its fields mean what they do in [NonlinearMotion].
type NonlinearSensor struct {
	Function    func(dst, state, controls []float64)
	Jacobian    func(dst Matrix, state, controls []float64)
	Noise       Matrix
	NoiseInputs bool
	Freedom     float64
	// Periods is nil, or has for each output its full turn if it is an angle (2π
	// or 360) and 0 if not. The residual of an angle wraps.
	Periods []float64
}
