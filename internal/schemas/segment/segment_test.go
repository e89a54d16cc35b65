package segment

import (
	"encoding/binary"
	"errors"
	"fmt"
	"math"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

// These are the contents of testdata/version1.arrow.
var (
	fields  = []record.Field{{Name: "east"}, {Name: "Time"}, {Name: "gear", Categories: []string{"low", "high"}}}
	records = []record.Record{
		{Entity: "007", Time: time.Date(2024, 5, 1, 12, 0, 0, 123456789, time.UTC), Values: []float64{0.1, -2, 1}, Arrived: 1714564800500, Position: 3},
		{Entity: "../../x", Time: time.Date(1, 1, 1, 0, 0, 0, 1, time.UTC), Values: []float64{math.NaN(), 5e-324, math.NaN()}, Position: 4},
		{Entity: "Ærø", Time: time.Date(9999, 12, 31, 23, 59, 59, 999999999, time.UTC), Values: []float64{math.MaxFloat64, 0, 0}, Arrived: 7, Position: 9},
	}
	written = time.UnixMilli(1714564801000)
)

func encoded(t testing.TB) []byte {
	t.Helper()
	file, err := Encode(fields, records, written)
	if err != nil {
		t.Fatal(err)
	}
	return file
}

func TestFilesOfThisAndEarlierReleasesOpenWhole(t *testing.T) {
	released, err := os.ReadFile("testdata/version1.arrow")
	if err != nil {
		t.Fatal(err)
	}
	for name, file := range map[string][]byte{"new": encoded(t), "version 1": released} {
		got, err := Decode(file, fields)
		if err != nil || fmt.Sprint(got) != fmt.Sprint(records) {
			t.Errorf("%s: got %v, %v; want %v", name, got, err, records)
		}
		want := Summary{Rows: 3, Columns: Columns(fields), Newest: 253402300799, Arrived: 1714564800500, Written: 1714564801000}
		if summary, err := ParseSummary(file[len(file)-TailSize:]); err != nil || summary != want {
			t.Errorf("%s: summary %+v, %v; want %+v", name, summary, err, want)
		}
	}
}

func TestAFileMayBeEmpty(t *testing.T) {
	file, err := Encode(fields, nil, written)
	if err != nil {
		t.Fatal(err)
	}
	if got, err := Decode(file, fields); err != nil || len(got) != 0 {
		t.Errorf("got %v, %v", got, err)
	}
}

func TestEveryCutAndEveryChangedByteIsCaught(t *testing.T) {
	file := encoded(t)
	for i := range file {
		if _, err := Decode(file[:i], fields); !errors.Is(err, ErrDamaged) {
			t.Fatalf("cut at %d: %v", i, err)
		}
		file[i] ^= 0x10
		if _, err := Decode(file, fields); !errors.Is(err, ErrDamaged) {
			t.Fatalf("byte %d changed: %v", i, err)
		}
		file[i] ^= 0x10
	}
}

func TestALaterVersionIsNotCalledDamage(t *testing.T) {
	file := encoded(t)
	tail := file[len(file)-TailSize:]
	tail[4]++
	binary.LittleEndian.PutUint32(tail[stampSize-4:], tailSum(tail))
	if _, err := Decode(file, fields); err == nil || errors.Is(err, ErrDamaged) || !strings.Contains(err.Error(), "upgrade") {
		t.Errorf("got %v", err)
	}
}

func TestAnotherModelReadsFieldsByName(t *testing.T) {
	file := encoded(t)
	got, err := Decode(file, []record.Field{{Name: "gear", Categories: []string{"high", "reverse", "low"}}, {Name: "north"}, {Name: "east"}})
	if err != nil || fmt.Sprint(got[0].Values, got[2].Values[0]) != "[0 NaN 0.1] 2" {
		t.Errorf("got %v, %v", got, err)
	}
	for want, other := range map[string]record.Field{
		"none of the model's":          {Name: "north"},
		"a category in the other":      {Name: "gear"},
		`"high", which the model does`: {Name: "gear", Categories: []string{"low"}},
	} {
		if _, err := Decode(file, []record.Field{other}); !errors.Is(err, ErrOtherFields) || !strings.Contains(err.Error(), want) {
			t.Errorf("%v: got %v, want %q", other, err, want)
		}
	}
}

func FuzzDecode(f *testing.F) {
	f.Add(encoded(f))
	f.Add([]byte("ARROW1\x00\x00ARROW1"))
	f.Fuzz(func(t *testing.T, file []byte) {
		got, err := Decode(file, fields)
		if summary, _ := ParseSummary(file); err == nil && summary.Rows != int64(len(got)) {
			t.Errorf("%d records, but the summary says %d", len(got), summary.Rows)
		}
	})
}

func FuzzRoundTrip(f *testing.F) {
	f.Add("ship", "speed", int64(-1), uint32(999), 1.5)
	f.Add("", "_offset", int64(1e11), uint32(1e9-1), math.Inf(-1))
	f.Fuzz(func(t *testing.T, entity, field string, seconds int64, nanos uint32, value float64) {
		want := []record.Record{{Entity: entity, Time: time.Unix(seconds%6e10, int64(nanos)).UTC(), Values: []float64{value}}}
		file, err := Encode([]record.Field{{Name: field}}, want, written)
		if err != nil {
			t.Fatal(err)
		}
		if got, err := Decode(file, []record.Field{{Name: field}}); err != nil || fmt.Sprint(got) != fmt.Sprint(want) {
			t.Errorf("got %v, %v; want %v", got, err, want)
		}
	})
}
