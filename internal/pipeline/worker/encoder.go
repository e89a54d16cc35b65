package worker

import (
	"context"

	"github.com/kalmanflow/kalmanflow/internal/schemas/message"
	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

type rowEncoder func(dst []byte, row *record.Row) []byte

func (w *worker) newRowEncoder(_ context.Context, names *message.Names) (rowEncoder, error) {
	return func(dst []byte, row *record.Row) []byte { return message.AppendRow(dst, names, row) }, nil
}
