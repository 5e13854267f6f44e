// Package arena is the flat memory that a compiled policy lives in: one block
// of bytes whose records refer to each other by offset. The garbage collector
// has nothing to trace in it, and a record sits beside the ones it leads to.
//
// The engine's use of package unsafe is all here. The views are safe because:
//
//   - a record type holds no pointers, is at most 32 bytes long and needs
//     4-byte alignment at most (each user's tests check its types with [Fits]), or is an
//     array of such records that were all written;
//   - offsets come from the [Builder] alone, and a record's is a multiple of 4. A
//     request only chooses among them, by a hash that is scaled to their number;
//   - a block has 32 spare bytes past its end, so a short record may be viewed as
//     a longer one to read the field that says which it is;
//   - nothing writes to a block after [Builder.Finish].
//
// Builds with the race detector or the purego tag check each text, slice and word, and
// the start of each record, against its block or string. The tests and fuzzers run in
// such builds too.
package arena

import (
	"reflect"
	"unsafe"
)

const (
	maxRecord = 32
	wordSize  = 4
)

// A Ref is the offset of a record. No record is at offset zero.
type Ref uint32

// An Arena is a block of records.
type Arena struct{ data string }

// Len returns the size of the block in bytes.
func (a Arena) Len() int { return len(a.data) }

// Text returns the n bytes at r.
func (a Arena) Text(r Ref, n uint16) string {
	return unsafe.String((*byte)(inside(a.data, int(r), int(n))), n)
}

// At returns the record at r.
func At[Record comparable](a Arena, r Ref) *Record { return (*Record)(inside(a.data, int(r), 1)) }

// Slice returns the n records that start at r.
func Slice[Record comparable](a Arena, r Ref, n int) []Record {
	var record Record
	return unsafe.Slice((*Record)(inside(a.data, int(r), n*int(unsafe.Sizeof(record)))), n)
}

// Size returns the size of a record in bytes.
func Size[Record comparable]() Ref {
	var r Record
	return Ref(unsafe.Sizeof(r))
}

// Padded returns the room that n bytes of text take.
func Padded(n int) Ref { return Ref(n+wordSize-1) &^ (wordSize - 1) }

// String returns b as a string without copying it. The caller must not change b
// while the string is in use.
func String(b []byte) string { return unsafe.String(unsafe.SliceData(b), len(b)) }

// Fits reports whether a type may be used as a record.
func Fits[Record comparable]() bool {
	t := reflect.TypeFor[Record]()
	return t.Size() <= maxRecord && t.Size()%wordSize == 0 && t.Align() <= wordSize && plain(t)
}

func plain(t reflect.Type) bool {
	switch t.Kind() {
	case reflect.Uint8, reflect.Uint16, reflect.Uint32:
		return true
	case reflect.Array:
		return plain(t.Elem())
	case reflect.Struct:
		for i := range t.NumField() {
			if !plain(t.Field(i).Type) {
				return false
			}
		}
		return true
	default:
		return false
	}
}
