# After costs.awk, draws time against rules as SVG, with both scales logarithmic. The chart has
# no background, so each colour is a mid tone that shows on white and on black.

function log10(v) { return log(v) / log(10) }
function x(power) { return 70 + 490 * (power - 1) / 5 }
function y(power) { return bottom - (bottom - top) * (power - low) / (high - low) }
function text(left, base, style, words) { printf "<text x=\"%.1f\" y=\"%.1f\" %s>%s</text>\n", left, base, style, words }
function line(points, style) { printf "<polyline points=\"%s\" fill=\"none\" %s/>\n", points, style }

function panel(name, title, from, height,    r, c, p, points, last, end, lowest, base) {
	top = from + 52; bottom = from + height - 36; low = 99; high = 0
	for (r = 1; r <= rows; r++) for (c = 1; c <= pens; c++) {
		if (workload[r] != name || !((r, pen[c]) in ns)) continue
		p = log10(ns[r, pen[c]])
		if (p < low) low = int(p)
		if (p >= high) high = int(p) + 1
		last[c] = r; end[c] = p
	}
	text(70, from + 28, "font-size=\"16\" font-weight=\"600\"", title)
	for (p = 1; p <= 6; p++) {
		line(x(p) "," top " " x(p) "," bottom, faint)
		text(x(p), bottom + 20, "text-anchor=\"middle\"", sizes[p] (p == 1 ? " rules" : ""))
	}
	for (p = low; p <= high; p++) {
		line(x(1) "," y(p) " " x(6) "," y(p), faint)
		text(60, y(p) + 4, "text-anchor=\"end\"", 10 ^ (p % 3) " " units[int(p / 3) + 1])
	}
	# Labels go beside the lines' ends, from the bottom up, each clear of the last.
	for (base = bottom + 21; ; ) {
		lowest = 0
		for (c = 1; c <= pens; c++) if (c in end && (!lowest || end[c] < end[lowest])) lowest = c
		if (!lowest) return
		c = pen[lowest]; points = ""
		for (r = 1; r <= rows; r++) {
			if (workload[r] == name && (r, c) in ns) points = points x(log10(number(rules[r]))) "," y(log10(ns[r, c])) " "
		}
		line(points, "stroke=\"" colour[lowest] "\" stroke-width=\"" (c == "topicacl" ? 3.5 : 2) "\"")
		base = y(end[lowest]) + 4 < base - 17 ? y(end[lowest]) + 4 : base - 17
		text(x(log10(number(rules[last[lowest]]))) + 12, base, "fill=\"" colour[lowest] "\"", label[c] ", " time[last[lowest], c])
		delete end[lowest]
	}
}

END {
	pens = split("topicacl nats-cached gsl mochi casbin linear map", pen, " ")
	split("#2380e8 #d6455d #d9620f #1d9660 #b357cf #757e88 #757e88", colour, " ")
	split("10 100 1,000 10,000 100,000 1,000,000", sizes, " "); split("ns µs ms s", units, " ")
	faint = "stroke=\"#757e88\" stroke-opacity=\".25\""
	print "<svg xmlns=\"http://www.w3.org/2000/svg\" viewBox=\"0 0 760 680\" width=\"760\" height=\"680\" role=\"img\"" \
		" font-family=\"system-ui, Helvetica, Arial, sans-serif\" font-size=\"13\" fill=\"#757e88\">"
	print "<title>Time per publish decision</title>"
	panel("sensors", "Time per publish: sensors that repeat their topics (lower is better)", 0, 280)
	panel("fleet", "Time per publish: a fleet that never repeats a topic", 280, 400)
	print "</svg>"
}
