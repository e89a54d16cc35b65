package cell

import (
	"encoding/binary"
	"hash/maphash"
	"math/bits"
	"math/rand/v2"
	"unicode/utf8"

	"github.com/kalmanflow/kalmanflow/internal/schemas/record"
)

// maxInterned bounds the slots of Entities, which starts afresh when they are half full.
const maxInterned = 1 << 19

// Entities turns ids into strings, allocating only for one it has not met lately.
// It is a hash table that holds short ids in the slot, so that finding one costs
// a single cache miss, which a map's would double.
type Entities struct {
	slots []interned
	used  int
	seed  maphash.Seed
	salt  [2]uint64
}

// interned has an id's first and last bytes, which are all of it up to 16. For
// a longer one, first is a hash.
type interned struct {
	first, last uint64
	id          string
}

// Intern checks an id and returns it exactly as typed.
func (e *Entities) Intern(id []byte) (string, *record.Rejection) {
	if 2*e.used >= len(e.slots) {
		e.grow()
	}
	var first, last uint64
	switch size := len(id); {
	case size > 16:
		first = maphash.Bytes(e.seed, id)
	case size >= 8:
		first, last = binary.LittleEndian.Uint64(id), binary.LittleEndian.Uint64(id[size-8:])
	case size >= 4:
		first, last = uint64(binary.LittleEndian.Uint32(id)), uint64(binary.LittleEndian.Uint32(id[size-4:]))
	case size > 0:
		first = uint64(id[0]) | uint64(id[size/2])<<8 | uint64(id[size-1])<<16
	default:
		return "", record.Reject(record.NoKey, "the entity is empty")
	}
	for i := e.home(first, last); ; i++ {
		slot := &e.slots[i&(len(e.slots)-1)]
		if slot.first == first && slot.last == last && len(slot.id) == len(id) && (len(id) <= 16 || slot.id == string(id)) {
			return slot.id, nil
		}
		if slot.id == "" {
			if rejection := CheckEntity(id); rejection != nil {
				return "", rejection
			}
			*slot = interned{first, last, string(id)}
			e.used++
			return slot.id, nil
		}
	}
}

func (e *Entities) home(first, last uint64) int {
	high, low := bits.Mul64(first^e.salt[0], last^e.salt[1])
	return int((high ^ low) * 0x9e3779b97f4a7c15 >> 40)
}

func (e *Entities) grow() {
	old := e.slots
	if len(old) == 0 || len(old) == maxInterned {
		*e = Entities{slots: make([]interned, 64), seed: maphash.MakeSeed(), salt: [2]uint64{rand.Uint64(), rand.Uint64()}}
		return
	}
	e.slots = make([]interned, 2*len(old))
	for _, slot := range old {
		for i := e.home(slot.first, slot.last); slot.id != ""; i++ {
			if free := &e.slots[i&(len(e.slots)-1)]; free.id == "" {
				*free = slot
				break
			}
		}
	}
}

// CheckEntity refuses an id that is too long or is not text.
func CheckEntity(id []byte) *record.Rejection {
	if len(id) > MaxEntity {
		return record.Reject(record.TooLarge, "the entity has %d bytes; the limit is %d", len(id), MaxEntity)
	}
	if !utf8.Valid(id) {
		return record.Reject(record.Undecodable, "the entity %s %s", Quote(id), encodingAdvice)
	}
	return nil
}
