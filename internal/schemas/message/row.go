package message

import (
	"math"
	"strconv"
	"time"

	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

// Names holds a model's output names, ready to write.
type Names struct {
	// Covariance adds the full matrix to each message.
	Covariance bool

	states, probabilities []string
	// stateKeys and probabilityKeys hold `"name":`, after a comma for all but the first.
	stateKeys, probabilityKeys []string
}

// NewNames takes the two lists of (*model.Model).Columns.
func NewNames(states, probabilities []string) *Names {
	return &Names{states: states, probabilities: probabilities, stateKeys: keys(states), probabilityKeys: keys(probabilities)}
}

func keys(names []string) []string {
	written := make([]string, len(names))
	for i, name := range names {
		written[i] = string(AppendString(nil, name)) + ":"
		if i > 0 {
			written[i] = "," + written[i]
		}
	}
	return written
}

// AppendRow appends a filtered or smoothed message. A row whose Seq is 0 is a
// smoothed one, and has no seq, loglik or nis.
func AppendRow(dst []byte, names *Names, row *record.Row) []byte {
	dst = AppendString(append(dst, `{"entity":`...), row.Entity)
	dst = appendTimeMember(append(dst, ','), row.Time)
	if row.Seq > 0 {
		dst = strconv.AppendInt(append(dst, `,"seq":`...), row.Seq, 10)
	}
	dst = names.appendEstimate(dst, &row.Estimate)
	if row.Seq > 0 {
		dst = AppendFloat(append(dst, `,"loglik":`...), row.LogLikelihood)
		dst = AppendFloat(append(dst, `,"nis":`...), row.NIS)
		dst = strconv.AppendInt(append(dst, `,"dof":`...), int64(row.Freedom), 10)
	}
	dst = append(append(dst, `,"status":"`...), row.Status...)
	dst = strconv.AppendInt(append(dst, `","parameters":`...), row.Parameters, 10)
	dst = names.appendExtra(dst, `,"lagged":{`, row.Lagged)
	dst = names.appendExtra(dst, `,"forecast":{`, row.Forecast)
	return append(dst, '}')
}

func appendTimeMember(dst []byte, t time.Time) []byte {
	return append(AppendTime(append(dst, `"time":"`...), t), '"')
}

func (n *Names) appendExtra(dst []byte, opening string, row *record.Row) []byte {
	if row == nil {
		return dst
	}
	dst = appendTimeMember(append(dst, opening...), row.Time)
	return append(n.appendEstimate(dst, &row.Estimate), '}')
}

func (n *Names) appendEstimate(dst []byte, estimate *record.Estimate) []byte {
	dst = append(dst, `,"state":{`...)
	for i, key := range n.stateKeys {
		dst = AppendFloat(append(dst, key...), estimate.Mean[i])
	}
	dst = append(dst, `},"sd":{`...)
	for i, key := range n.stateKeys {
		dst = AppendFloat(append(dst, key...), n.deviation(estimate, i))
	}
	dst = append(dst, '}')
	if n.Covariance && len(n.states) > 0 {
		separator := `,"covariance":[[`
		for i, value := range estimate.Covariance {
			dst = AppendFloat(append(dst, separator...), value)
			if separator = ","; (i+1)%len(n.states) == 0 {
				separator = "],["
			}
		}
		dst = append(dst, "]]"...)
	}
	if len(n.probabilities) > 0 {
		dst = append(dst, `,"probabilities":{`...)
		for i, key := range n.probabilityKeys {
			dst = AppendFloat(append(dst, key...), estimate.Probabilities[i])
		}
		dst = AppendString(append(dst, `},"likeliest":`...), n.probabilities[estimate.Likeliest])
	}
	return dst
}

func (n *Names) deviation(estimate *record.Estimate, state int) float64 {
	return math.Sqrt(max(0, estimate.Covariance[state*(len(n.states)+1)]))
}
