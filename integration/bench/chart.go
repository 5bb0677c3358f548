package main

import (
	"fmt"
	"html"
	"math"
	"slices"
)

const (
	chartWidth, rowHeight, chartTop = 860, 20, 56
	// Where the labels end, where a ratio of one lies, and the width of a doubling.
	labelEdge, parityX, doublingWidth = 340, 590, 66
	maxDoublings                      = 3

	chartStyle = `text{font:12px sans-serif;fill:#24292f}.page{fill:#fff}.grid{stroke:#d0d7de}` +
		`.ahead{fill:#2f81f7}.behind{fill:#e16f24}` +
		`@media(prefers-color-scheme:dark){text{fill:#e6edf3}.page{fill:#0d1117}.grid{stroke:#3d444d}}`
)

// chart draws the ratios that have a goal on a logarithmic scale, turned so that right is better.
func chart(rows []row) string {
	rows = slices.DeleteFunc(slices.Clone(rows), func(r row) bool { return r.metric.goal == 0 || !(r.ratio() > 0) })
	height := chartTop + rowHeight*len(rows) + 10
	svg := fmt.Appendf(nil, `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 %d %d" width="%[1]d" role="img"><style>%[3]s</style>`+"\n", chartWidth, height, chartStyle)
	svg = fmt.Appendf(svg, `<rect class="page" width="100%%" height="100%%"/><text x="%d" y="18" text-anchor="middle">`+
		"How many times better than the best peer</text>\n", parityX)
	for doublings := -maxDoublings; doublings <= maxDoublings; doublings++ {
		svg = fmt.Appendf(svg, `<path class="grid" d="M%d %dV%d"/><text x="%[1]d" y="42" text-anchor="middle">%[4]g×</text>`+"\n",
			parityX+doublings*doublingWidth, chartTop-8, height-6, math.Exp2(float64(doublings)))
	}
	for i, r := range rows {
		lead := r.ratio()
		if !r.metric.higherIsBetter {
			lead = 1 / lead
		}
		class := "ahead"
		if lead < 1 {
			class = "behind"
		}
		y, x := chartTop+i*rowHeight, position(lead)
		svg = fmt.Appendf(svg, `<text x="%d" y="%d" text-anchor="end">%s</text>`, labelEdge, y+11, html.EscapeString(r.scenario+": "+r.metric.name))
		svg = fmt.Appendf(svg, `<rect class="%s" x="%.1f" y="%d" width="%.1f" height="14"/>`, class, min(x, parityX), y, math.Abs(x-parityX))
		svg = fmt.Appendf(svg, `<text x="%.1f" y="%d">%s×</text>`+"\n", max(x, parityX)+6, y+11, figure(lead))
	}
	return string(svg) + "</svg>\n"
}

func position(lead float64) float64 {
	return parityX + doublingWidth*min(max(math.Log2(lead), -maxDoublings), maxDoublings)
}
