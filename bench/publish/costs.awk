# Reads the runner's Markdown tables of times. For each of rows it sets workload and rules, and
# for each contender in it time (as text), ns, and ratio to topicacl's time.

BEGIN {
	FS = " *[|] *"
	label["topicacl"] = "topicacl"; label["nats-cached"] = "NATS cached"; label["gsl"] = "NATS gsl"
	label["mochi"] = "mochi ledger"; label["casbin"] = "Casbin"; label["linear"] = "linear scan"; label["map"] = "one map lookup"
	unit["ns"] = 1; unit["µs"] = 1e3; unit["ms"] = 1e6; unit["s"] = 1e9
}

function number(text) { gsub(/[^0-9.]/, "", text); return text + 0 }

$2 == "workload" { for (i = 5; i < NF; i++) column[i] = $i; next }
/^\| / {
	workload[++rows] = $2; rules[rows] = $4
	for (i = 5; i < NF; i++) {
		sub(/^† /, "", $i)
		if (split($i, word, " ") < 3) continue
		time[rows, column[i]] = word[1] " " word[2]
		ns[rows, column[i]] = number(word[1]) * unit[word[2]]
		ratio[rows, column[i]] = word[4]; gsub(/[()]/, "", ratio[rows, column[i]])
	}
}
