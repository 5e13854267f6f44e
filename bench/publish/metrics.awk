# Turns the output of go test -bench into a Markdown table, with a column for each metric.
# Refusals are summed up by the worst of each kind, and Scaling's two sizes share a row.

function put(row, metric, value) {
	if (!(row in isRow)) { isRow[row]; rowName[++rows] = row }
	if (!(metric in isMetric)) { isMetric[metric]; metricName[++metrics] = metric }
	if (!((row, metric) in cell) || value > cell[row, metric]) cell[row, metric] = value
}

function rounded(v,    text) {
	if (v < 99.95) return sprintf("%.3g", v)
	for (text = sprintf("%.0f", v); match(text, /[0-9][0-9][0-9][0-9](,|$)/); ) text = substr(text, 1, RSTART) "," substr(text, RSTART + 1)
	return text
}

/^Benchmark/ && NF > 3 {
	name = $1
	sub(/^Benchmark/, "", name); sub(/-[0-9]+$/, "", name)
	kind = name; sub(/\/.*/, "", kind); sub(/^[^\/]*\//, "", name)
	if (kind == "Refusal") {
		if (name ~ /^largest/) sub(/.*\./, "The largest .", name)
		else if (name !~ /\/(rules|tests|regexes|source)$/) name = "Just past another limit"
		else sub(/just-past\//, "Just past the limit on ", name)
	} else if (kind == "Scaling") {
		size = name; sub(/.*\//, "", size); sub(/\/.*/, "", name)
		if (!(tenfold = name in isRow)) put(name, "size", size + 0)
	}
	sub(/workload=/, "", name); gsub(/\//, ", ", name)
	for (i = 3; i < NF; i += 2) {
		value = $i + 0; metric = $(i + 1)
		if (kind == "Scaling" && metric !~ /^(cpu|peak)/) continue
		if (metric == "ns/op" && kind == "Refusal") put(name, "ms", value / 1e6)
		else if (metric == "ns/op" && kind == "WorstRequest") put(name, "µs", value / 1e3)
		else if (kind == "Scaling" && tenfold) put(name, "× " metric " at ten times", cell[name, metric] ? value / cell[name, metric] : 0)
		else if (metric != "B/op") put(name, metric, value)
	}
}

END {
	if (!rows) exit 1
	head = "| Case |"; rule = "|---|"
	for (m = 1; m <= metrics; m++) { head = head " " metricName[m] " |"; rule = rule "--:|" }
	print head "\n" rule
	for (r = 1; r <= rows; r++) {
		text = "| " rowName[r] " |"
		for (m = 1; m <= metrics; m++) text = text " " ((rowName[r], metricName[m]) in cell ? rounded(cell[rowName[r], metricName[m]]) : "–") " |"
		print text
	}
}
