package message

import (
	"encoding/base64"
	"encoding/json"
	"errors"
	"slices"
	"strconv"
	"time"
	"unicode/utf8"

	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

// maxDetail bounds the explanation, which may quote the record.
const maxDetail = 1000

// Rejected is a message on the rejected topic.
type Rejected struct {
	record.Rejection
	// Topic, Partition, Offset and Timestamp are those of the original message.
	Topic     string
	Partition int32
	Offset    int64
	Timestamp time.Time
	// Key and Value are the original bytes, nil where the original had none.
	Key, Value []byte
	// Truncated says that Key and Value are only the beginnings of the originals.
	Truncated bool
}

// AppendRejected appends a message of at most limit bytes (8 KiB or more),
// cutting the original short if it must.
func AppendRejected(dst []byte, r Rejected, limit int) []byte {
	r.Detail = r.Detail[:min(len(r.Detail), maxDetail)]
	for {
		whole := r.appendTo(dst)
		if len(whole)-len(dst) <= limit || len(r.Key)+len(r.Value) == 0 {
			return whole
		}
		r.Truncated = true
		if len(r.Key) > len(r.Value) {
			r.Key = r.Key[:min(len(r.Key)/2, limit/2)]
		} else {
			r.Value = r.Value[:min(len(r.Value)/2, limit/2)]
		}
	}
}

func (r *Rejected) appendTo(dst []byte) []byte {
	dst = AppendString(append(dst, `{"reason":`...), string(r.Reason))
	dst = AppendString(append(dst, `,"detail":`...), r.Detail)
	dst = AppendString(append(dst, `,"topic":`...), r.Topic)
	dst = strconv.AppendInt(append(dst, `,"partition":`...), int64(r.Partition), 10)
	dst = strconv.AppendInt(append(dst, `,"offset":`...), r.Offset, 10)
	dst = strconv.AppendInt(append(dst, `,"timestamp":`...), r.Timestamp.UnixMilli(), 10)
	dst = appendOriginal(append(dst, `,"key`...), r.Key)
	dst = appendOriginal(append(dst, `,"value`...), r.Value)
	if r.Truncated {
		dst = append(dst, `,"truncated":true`...)
	}
	return append(dst, '}')
}

// appendOriginal ends a member's name and adds its bytes: as text where they are text.
func appendOriginal(dst, original []byte) []byte {
	isControl := func(b byte) bool { return b < ' ' && b != '\t' && b != '\n' && b != '\r' }
	switch {
	case original == nil:
		return append(dst, `":null`...)
	case utf8.Valid(original) && !slices.ContainsFunc(original, isControl):
		return AppendString(append(dst, `":`...), string(original))
	}
	return append(base64.StdEncoding.AppendEncode(append(dst, `_base64":"`...), original), '"')
}

// ParseRejected reads what AppendRejected wrote.
func ParseRejected(data []byte) (Rejected, error) {
	var parsed struct {
		Rejected
		Timestamp   int64
		Key, Value  *string
		KeyBase64   []byte `json:"key_base64"`
		ValueBase64 []byte `json:"value_base64"`
	}
	if err := json.Unmarshal(data, &parsed); err != nil {
		return Rejected{}, err
	}
	r := parsed.Rejected
	if r.Reason == "" {
		return Rejected{}, errors.New("the message has no reason")
	}
	r.Timestamp, r.Key, r.Value = time.UnixMilli(parsed.Timestamp).UTC(), parsed.KeyBase64, parsed.ValueBase64
	if parsed.Key != nil {
		r.Key = []byte(*parsed.Key)
	}
	if parsed.Value != nil {
		r.Value = []byte(*parsed.Value)
	}
	return r, nil
}
