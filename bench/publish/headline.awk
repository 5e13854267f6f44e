# After costs.awk, prints the README's table.

# show prints a row beside its fastest peer.
function show(name, size, traffic,    r, i, n, peer, best) {
	for (r = 1; r <= rows && (workload[r] != name || number(rules[r]) != size); r++) continue
	n = split("nats-cached gsl mochi casbin", peer, " ")
	for (i = 1; i <= n; i++) {
		if ((r, peer[i]) in ns && (best == "" || number(ratio[r, peer[i]]) < number(ratio[r, best]))) best = peer[i]
	}
	if (best == "") { print "the headline needs " name " at " size " rules, with a peer" >"/dev/stderr"; exit 1 }
	print "| " traffic " | " rules[r] " | " time[r, "topicacl"] " | " label[best] " | " time[r, best] " | " ratio[r, best] " |"
}

END {
	print "| Traffic | Rules | topicacl | Peer | Its time | Ratio |\n|---|--:|--:|---|--:|--:|"
	show("home", 60, "A home's services, repeating their topics")
	show("sensors", 100, "Sensors, repeating their topics")
	show("sensors", 10000, "Sensors, repeating their topics")
	show("vehicles", 1, "Vehicles, sending each topic a few times")
	show("home-unique", 60, "A home, where no verdict can be used again")
	show("sensors-unique", 100, "Sensors, never repeating a topic")
	show("fleet", 1000, "A fleet, never repeating a topic")
	show("fleet", 1000000, "A fleet, never repeating a topic")
}
