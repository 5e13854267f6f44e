# Prints a page with the file blocks/NAME between each <!-- NAME --> and its <!-- /NAME -->.

$0 == "<!-- /" name " -->" { name = "" }
name == "" { print }
/^<!-- [a-z-]+ -->$/ && name == "" {
	name = $2
	for (lines = 0; (getline line < (blocks "/" name)) > 0; lines++) print line
	if (!lines) exit
}
END {
	if (name == "") exit
	print FILENAME ": the block " name " has no figures, or no end" >"/dev/stderr"
	exit 1
}
