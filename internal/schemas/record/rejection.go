package record

import "fmt"

// Reason is a stable code for why a record was turned away.
type Reason string

// The reasons. Users match on these texts, so they never change.
const (
	Undecodable    Reason = "undecodable"
	TooLarge       Reason = "too_large"
	NoKey          Reason = "no_key"
	BadTime        Reason = "bad_time"
	BadValue       Reason = "bad_value"
	FutureTime     Reason = "future_time"
	Late           Reason = "late"
	Overflow       Reason = "overflow"
	WrongPartition Reason = "wrong_partition"
)

// Rejection is the error for one bad record. Any other error is a fault of the
// surroundings, and the record must be tried again.
type Rejection struct {
	Reason Reason
	Detail string
}

// Reject builds a Rejection with a formatted detail.
func Reject(reason Reason, format string, args ...any) *Rejection {
	return &Rejection{Reason: reason, Detail: fmt.Sprintf(format, args...)}
}

func (r *Rejection) Error() string { return r.Detail + " (" + string(r.Reason) + ")" }
