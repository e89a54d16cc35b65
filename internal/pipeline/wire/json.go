package wire

import (
	"math"
	"strconv"
	"time"

	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

// AppendJSON appends a record as the flat JSON object from which a Decoder with
// the same layout gets it back, bit for bit. Missing fields are left out.
func AppendJSON(dst []byte, layout record.Layout, r *record.Record) []byte {
	dst = append(appendString(append(dst, '{'), layout.EntityName()), ':')
	dst = append(appendString(dst, r.Entity), ',')
	dst = append(appendString(dst, layout.TimeName()), ':', '"')
	dst = append(r.Time.AppendFormat(dst, time.RFC3339Nano), '"')
	for i, value := range r.Values {
		if math.IsNaN(value) {
			continue
		}
		dst = append(appendString(append(dst, ','), layout.Source(i)), ':')
		switch size := math.Abs(value); {
		case layout.Fields[i].Categories != nil:
			dst = appendString(dst, layout.Fields[i].Categories[int(value)])
		case size == 0 || size >= 1e-6 && size < 1e21:
			dst = strconv.AppendFloat(dst, value, 'f', -1, 64)
		default:
			dst = strconv.AppendFloat(dst, value, 'e', -1, 64)
		}
	}
	return append(dst, '}')
}

func appendString(dst []byte, text string) []byte {
	const hex = "0123456789abcdef"
	dst = append(dst, '"')
	for i := range len(text) {
		switch c := text[i]; {
		case c == '"' || c == '\\':
			dst = append(dst, '\\', c)
		case c < ' ':
			dst = append(dst, '\\', 'u', '0', '0', hex[c>>4], hex[c&15])
		default:
			dst = append(dst, c)
		}
	}
	return append(dst, '"')
}
