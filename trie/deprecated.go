package trie

import "github.com/topicacl/topicacl/internal/engine/trie"

// Trie is the engine's own view of a trie.
//
// Deprecated: No program outside this module can build one.
type Trie = trie.Trie

// Walk is the state of the engine's look-up of a topic.
//
// Deprecated: No program outside this module can start one.
type Walk = trie.Walk

// Search is the state of the engine's look-up of a filter.
//
// Deprecated: No program outside this module can start one.
type Search = trie.Search
