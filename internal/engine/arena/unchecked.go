//go:build !race && !purego

package arena

// checked says whether each offset is checked against the block.
const checked = false
