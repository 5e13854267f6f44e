//go:build race || purego

package arena

const checked = true
