// Package manual has only tests. They hold the Markdown pages at the root and under docs/ to what they say.
//
// Every link and anchor must resolve, and every fenced block must name its language:
//
//   - The sh blocks of a page run in order in one bash, in a directory that has the examples, with aclctl on
//     the PATH. "go" runs in the clone. A command must succeed, unless it ends in "# exits 1".
//   - An output block lists lines that those commands must print.
//   - A block is saved as a file if the paragraph before it ends with the file's name, as in "`site.acl`:".
//   - A lot block must load.
//   - A console block is a session of aclctl, whose output cmd/aclctl's tests compare, or write with -update-docs.
//
// Start a server with "& sleep 1", and spell out its port, 1883, 4222 or 8181, in every command. The test
// puts a free port in its place, and waits for the server to listen. A page that needs a missing program
// is skipped, except in CI.
//
// An sh block that cannot run here needs one of these on the line before it:
//
//	<!-- not run: the reason -->
//	<!-- run by: path/of/the/script -->
package manual
