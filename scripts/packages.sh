#!/bin/sh
# Prints the import paths of the programs, or of the public libraries, of the module
# in the current directory.
set -eu
case ${1-} in
programs) is=eq ;;
libraries) is=ne ;;
*)
	echo "usage: $0 programs|libraries" >&2
	exit 2
	;;
esac
all=$(go list -f "{{if and .GoFiles ($is .Name \"main\")}}{{.ImportPath}}{{end}}" ./...)
echo "$all" | grep -vE '/internal(/|$)' || true
