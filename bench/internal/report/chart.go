package report

import (
	"cmp"
	"errors"
	"fmt"
	"html"
	"maps"
	"math"
	"slices"
	"strings"

	"github.com/topicacl/topicacl/bench/internal/measure"
	"github.com/topicacl/topicacl/internal/workload"
)

const chartTitle = "Time per publish decision"

// The sizes of the chart's panels and the edges of their plots, in pixels.
const (
	chartWidth              = 760
	fleetHeight, siteHeight = 440, 260
	plotLeft, plotRight     = 70, 560
	topMargin, bottomMargin = 52, 56
	labelHeight             = 17
)

// The chart has no background, and a page's theme need not be the system's. So
// each colour is a mid tone with a contrast of 3.5 or more on white and on black.
const ink = "#757e88"

type pen struct{ label, colour, dash string }

var pens = map[string]pen{
	measure.EngineName:    {"topicacl", "#2380e8", "none"},
	measure.RivalName:     {"NATS gsl", "#d9620f", "none"},
	"mochi":               {"mochi ledger", "#1d9660", "none"},
	"casbin":              {"Casbin", "#b357cf", "none"},
	measure.ReferenceName: {"linear scan", ink, "7 4"},
	measure.FloorName:     {"one map lookup", ink, "2 4"},
}

type point struct{ rules, ns float64 }

type series struct {
	name   string
	points []point
}

func (s series) last() point { return s.points[len(s.points)-1] }

// series returns each contender's publish times on a workload.
func (r *Report) series(load string) []series {
	var all []series
	for _, name := range slices.Sorted(maps.Keys(pens)) {
		s := series{name: name}
		for _, n := range r.sizes(load, 0) {
			if ns := r.cost(key{load, n, workload.Publish, name, 1}).Median; ns > 0 {
				s.points = append(s.points, point{float64(n), ns})
			}
		}
		if len(s.points) > 1 {
			all = append(all, s)
		}
	}
	return all
}

// An axis maps the powers of ten lo to hi onto the pixels from and to.
type axis struct{ lo, hi, from, to float64 }

func (a *axis) include(v float64) {
	a.lo, a.hi = min(a.lo, math.Floor(math.Log10(v)+1e-9)), max(a.hi, math.Ceil(math.Log10(v)-1e-9))
}

func (a *axis) pixel(v float64) float64 {
	return a.from + (a.to-a.from)*(math.Log10(v)-a.lo)/(a.hi-a.lo)
}

type svg struct{ strings.Builder }

func (s *svg) text(x, y float64, attrs, text string) {
	fmt.Fprintf(s, "<text x=\"%.1f\" y=\"%.1f\" %s>%s</text>\n", x, y, attrs, html.EscapeString(text))
}

func (s *svg) gridLine(x1, y1, x2, y2 float64) {
	fmt.Fprintf(s, "<path d=\"M%.1f %.1fL%.1f %.1f\" stroke=\"%s\" stroke-opacity=\".25\"/>\n", x1, y1, x2, y2, ink)
}

// Chart draws the time of a publish decision against the number of rules, as SVG with both
// scales logarithmic. It has a panel for the fleet and, if that was measured, for the site.
func (r *Report) Chart() (string, error) {
	fleet := r.series("fleet")
	if len(fleet) == 0 {
		return "", errors.New("the chart needs the fleet workload's publish times at two sizes or more")
	}
	var s svg
	height := s.panel("fleet workload", fleet, 0, fleetHeight)
	// The scans are far off this panel's scale, and would flatten the rest.
	site := slices.DeleteFunc(r.series("site"), func(s series) bool { return s.name != ours && s.name != rival && s.name != measure.FloorName })
	if len(site) > 0 {
		height = s.panel("site workload", site, height, siteHeight)
	}
	return fmt.Sprintf(`<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %g" width="%[1]d" height="%[2]g" role="img" `+
		`font-family="system-ui, Helvetica, Arial, sans-serif" font-size="13" fill="%s">`+"\n<title>%s</title>\n%s</svg>\n",
		chartWidth, height, ink, chartTitle, s.String()), nil
}

// panel draws a plot with its title and labels from top down, and returns where it ends.
func (s *svg) panel(name string, all []series, top, height float64) float64 {
	x := axis{math.Inf(1), math.Inf(-1), plotLeft, plotRight}
	y := axis{math.Inf(1), math.Inf(-1), top + height - bottomMargin, top + topMargin}
	for _, line := range all {
		for _, p := range line.points {
			x.include(p.rules)
			y.include(p.ns)
		}
	}
	s.text(plotLeft, top+28, `font-size="16" font-weight="600"`, chartTitle+", "+name+" (lower is better)")
	s.grid(&x, &y)

	// Labels go beside the lines' ends, from the bottom up, each clear of the last.
	slices.SortFunc(all, func(a, b series) int { return cmp.Compare(a.last().ns, b.last().ns) })
	labelY := math.Inf(1)
	for _, line := range all {
		labelY = min(y.pixel(line.last().ns)+4, labelY-labelHeight)
		s.plot(line, &x, &y, labelY)
	}
	return top + height
}

func (s *svg) grid(x, y *axis) {
	for power := int(x.lo); power <= int(x.hi); power++ {
		at := x.pixel(math.Pow10(power))
		s.gridLine(at, y.to, at, y.from)
		s.text(at, y.from+20, `text-anchor="middle"`, count(int(math.Pow10(power))))
	}
	for power := int(y.lo); power <= int(y.hi); power++ {
		at := y.pixel(math.Pow10(power))
		s.gridLine(plotLeft, at, plotRight, at)
		label := strings.NewReplacer(".00 ", " ", ".0 ", " ").Replace(duration(math.Pow10(power)))
		s.text(plotLeft-10, at+4, `text-anchor="end"`, label)
	}
	s.text((plotLeft+plotRight)/2, y.from+44, `text-anchor="middle"`, "rules in the policy")
}

func (s *svg) plot(line series, x, y *axis, labelY float64) {
	p, width, weight := pens[line.name], 2.0, 400
	if line.name == measure.EngineName {
		width, weight = 3.5, 700
	}
	var points []string
	for _, pt := range line.points {
		px, py := x.pixel(pt.rules), y.pixel(pt.ns)
		points = append(points, fmt.Sprintf("%.1f,%.1f", px, py))
		fmt.Fprintf(s, "<circle cx=\"%.1f\" cy=\"%.1f\" r=\"%g\" fill=\"%s\"/>\n", px, py, width+1, p.colour)
	}
	fmt.Fprintf(s, "<polyline points=\"%s\" fill=\"none\" stroke=\"%s\" stroke-width=\"%g\" stroke-dasharray=\"%s\"/>\n",
		strings.Join(points, " "), p.colour, width, p.dash)
	s.text(x.pixel(line.last().rules)+12, labelY, fmt.Sprintf(`fill="%s" font-weight="%d"`, p.colour, weight),
		p.label+", "+duration(line.last().ns))
}
