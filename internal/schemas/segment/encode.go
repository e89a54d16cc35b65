package segment

import (
	"bytes"
	"fmt"
	"hash/fnv"
	"math"
	"strconv"
	"strings"
	"time"

	"github.com/apache/arrow/go/v15/arrow"
	"github.com/apache/arrow/go/v15/arrow/array"
	"github.com/apache/arrow/go/v15/arrow/ipc"
	"github.com/apache/arrow/go/v15/arrow/memory"

	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

// The columns that every file starts with. One per field follows.
const (
	entityColumn = iota
	timeColumn
	nanosColumn
	offsetColumn
	arrivedColumn
	firstField
)

// fieldKey, in a column's metadata, holds the model's name for it. The column's
// own name differs where the two would clash.
const fieldKey = "kalmanflow.field"

// Microseconds span the years 1 to 9999, which nanoseconds do not.
var fixedColumns = []arrow.Field{
	entityColumn:  {Name: "entity", Type: arrow.BinaryTypes.String},
	timeColumn:    {Name: "time", Type: arrow.FixedWidthTypes.Timestamp_us},
	nanosColumn:   {Name: "_nanos", Type: arrow.PrimitiveTypes.Int16},
	offsetColumn:  {Name: "_offset", Type: arrow.PrimitiveTypes.Int64},
	arrivedColumn: {Name: "_arrived", Type: arrow.FixedWidthTypes.Timestamp_ms, Nullable: true},
}

func schemaOf(fields []record.Field) *arrow.Schema {
	columns := append([]arrow.Field(nil), fixedColumns...)
	taken := map[string]bool{"topic": true, "partition": true} // readers take these from the path
	for _, column := range columns {
		taken[column.Name] = true
	}
	for _, field := range fields {
		column := arrow.Field{Name: field.Name, Type: arrow.PrimitiveTypes.Float64, Nullable: true,
			Metadata: arrow.NewMetadata([]string{fieldKey}, []string{field.Name})}
		for taken[strings.ToLower(column.Name)] {
			column.Name += "_"
		}
		taken[strings.ToLower(column.Name)] = true
		if field.Categories != nil {
			column.Type = arrow.BinaryTypes.String
		}
		columns = append(columns, column)
	}
	metadata := arrow.NewMetadata([]string{"kalmanflow.history"}, []string{strconv.Itoa(version)})
	return arrow.NewSchema(columns, &metadata)
}

// Columns is the Summary.Columns of files written with these fields.
func Columns(fields []record.Field) uint64 {
	hash := fnv.New64a()
	for _, field := range fields {
		fmt.Fprintf(hash, "%q%q", field.Name, field.Categories)
	}
	return hash.Sum64()
}

// Encode makes a file of records whose Position is their offset, in that order.
func Encode(fields []record.Field, records []record.Record, written time.Time) ([]byte, error) {
	builder := array.NewRecordBuilder(memory.DefaultAllocator, schemaOf(fields))
	defer builder.Release()
	builder.Reserve(len(records))
	summary := Summary{Rows: int64(len(records)), Columns: Columns(fields), Newest: math.MinInt64, Written: written.UnixMilli()}
	for i := range records {
		appendRecord(builder.Fields(), fields, &records[i])
		summary.Newest = max(summary.Newest, records[i].Time.Unix())
		summary.Arrived = max(summary.Arrived, records[i].Arrived)
	}
	batch := builder.NewRecord()
	defer batch.Release()

	var file appendOnly
	file.Grow(4096 + len(records)*(48+9*len(fields)))
	writer, err := ipc.NewFileWriter(&file, ipc.WithSchema(batch.Schema()))
	if err != nil {
		return nil, err
	}
	if err := writer.Write(batch); err != nil {
		return nil, err
	}
	if err := writer.Close(); err != nil {
		return nil, err
	}
	return seal(file.Bytes(), summary), nil
}

func appendRecord(columns []array.Builder, fields []record.Field, r *record.Record) {
	columns[entityColumn].(*array.StringBuilder).Append(r.Entity)
	columns[timeColumn].(*array.TimestampBuilder).Append(arrow.Timestamp(r.Time.UnixMicro()))
	columns[nanosColumn].(*array.Int16Builder).Append(int16(r.Time.Nanosecond() % 1000))
	columns[offsetColumn].(*array.Int64Builder).Append(r.Position)
	if r.Arrived == 0 {
		columns[arrivedColumn].AppendNull()
	} else {
		columns[arrivedColumn].(*array.TimestampBuilder).Append(arrow.Timestamp(r.Arrived))
	}
	for i, value := range r.Values {
		switch column := columns[firstField+i]; {
		case math.IsNaN(value):
			column.AppendNull()
		case fields[i].Categories != nil:
			column.(*array.StringBuilder).Append(fields[i].Categories[int(value)])
		default:
			column.(*array.Float64Builder).Append(value)
		}
	}
}

// appendOnly is a buffer for Arrow's writer, which seeks only to learn where it is.
type appendOnly struct{ bytes.Buffer }

func (a *appendOnly) Seek(int64, int) (int64, error) { return int64(a.Len()), nil }
