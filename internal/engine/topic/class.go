package topic

import (
	"github.com/topicacl/topicacl/internal/engine/arena"
	"github.com/topicacl/topicacl/internal/limit"
)

// A Class is a coarse hash of a level: texts of different classes differ. It has no
// seed, so a policy compiles to the same shape in every process.
type Class uint8

// Texts have the classes from FirstText up. Those between it and Missing are left to
// callers.
const (
	Missing    Class = 0 // the level is not there
	FirstText  Class = 3
	NumClasses       = 32
)

// Classes holds a class for each level that a rule can see.
type Classes [limit.Levels]Class

// ClassOf returns the class of a level. Names that are made by counting differ at
// their ends, so that is what it looks at.
func ClassOf(level string) Class {
	if len(level) < 8 {
		return classOfEnd(arena.ShortWord(level))
	}
	return classOfEnd(arena.Word(level, len(level)-8))
}

func classOfEnd(word uint64) Class {
	const golden, texts = 0x9e3779b97f4a7c15, uint64(NumClasses - FirstText)
	return FirstText + Class(word*golden>>32*texts>>32)
}

// Classify stores the ClassOf each level that l has, taking "+" for text. It does
// not branch on the length of a level, which is hard to predict.
func (l *Levels) Classify(classes *Classes) {
	text, from := l.Text, uint(0)
	for i := range min(uint(l.Count), limit.Levels) {
		var word uint64
		next := l.start[i+1]
		if upto := uint(next - 1); upto < 8 {
			word = arena.ShortWord(text[from:upto])
		} else {
			word = arena.Word(text, int(upto-8)) &^ (^uint64(0) >> (8 * (upto - from)))
		}
		classes[i], from = classOfEnd(word), uint(next)
	}
}
