package trie_test

import (
	"fmt"
	"log"

	"github.com/topicacl/topicacl/trie"
)

func Example() {
	routes, err := trie.New([]trie.Entry[string]{
		{Pattern: "plant/+/alarm/#", Value: "pager"},
		{Pattern: "plant/north/#", Value: "north dashboard"},
		{Pattern: "#", Value: "archive"},
	})
	if err != nil {
		log.Fatal(err)
	}

	fmt.Println(routes.Best("plant/north/temp"))
	for route := range routes.All("plant/north/alarm/fire") {
		fmt.Println("-", route)
	}
	_, ok := routes.Best("$SYS/load") // "#" does not reach "$" topics
	fmt.Println(ok)

	// Output:
	// north dashboard true
	// - pager
	// - north dashboard
	// - archive
	// false
}

func ExamplePatternError() {
	_, err := trie.New([]trie.Entry[int]{{Pattern: "a/#"}, {Pattern: "a/#/b"}})
	fmt.Println(err)

	// Output:
	// trie: entry 1, pattern "a/#/b": "+" must be the whole of a level, and "#" the whole of the last
}
