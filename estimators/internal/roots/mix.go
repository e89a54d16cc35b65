package roots

import (
	"math"

	"github.com/kalmanflow/kalmanflow/estimators"
	"github.com/kalmanflow/kalmanflow/estimators/internal/mapping"
)

// Mixer collapses mixtures, and holds the scratch space for it.
type Mixer struct {
	wide, diffuse estimators.Matrix
	deviation     []float64
}

// Mix writes the Gaussian with the mean and covariance of a mixture. dst is not one of the parts.
func (m *Mixer) Mix(dst *Belief, parts []Belief, weights, periods []float64) {
	heaviest, diffuse := 0, false
	for i, weight := range weights {
		if weight > weights[heaviest] {
			heaviest = i
		}
		diffuse = diffuse || weight > 0 && parts[i].IsDiffuse()
	}
	centre := parts[heaviest].Mean
	n := len(centre)
	dst.reset(n, diffuse)
	mapping.Zeros(&m.deviation, n)
	for i, weight := range weights {
		if weight > 0 {
			mapping.Subtract(m.deviation, parts[i].Mean, centre, periods)
			for k, deviation := range m.deviation {
				dst.Mean[k] += weight * deviation
			}
		}
	}
	mapping.Reshape(&m.wide, n, len(parts)*(n+1))
	mapping.Reshape(&m.diffuse, dst.Diffuse.Rows, len(parts)*n)
	for i, weight := range weights {
		if weight > 0 {
			scale := math.Sqrt(weight)
			place(&m.wide, 0, i*(n+1), scale, &parts[i].Root)
			place(&m.diffuse, 0, i*n, scale, &parts[i].Diffuse)
			mapping.Subtract(m.deviation, parts[i].Mean, centre, periods)
			for k, deviation := range m.deviation {
				m.wide.Set(k, i*(n+1)+n, scale*(deviation-dst.Mean[k]))
			}
		}
	}
	for k := range n {
		dst.Mean[k] += centre[k]
	}
	mapping.Wrap(dst.Mean, periods)
	triangulate(&dst.Root, &m.wide, 0, rounding)
	triangulate(&dst.Diffuse, &m.diffuse, 0, diffuseRounding)
}
