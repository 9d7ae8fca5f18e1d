package main

import (
	"image/color"
	"path/filepath"
	"slices"
	"strconv"

	"gonum.org/v1/plot"
	"gonum.org/v1/plot/plotter"
	"gonum.org/v1/plot/plotutil"
	"gonum.org/v1/plot/vg"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/bench"
)

// colors stay apart for colour-blind readers.
var colors = []color.RGBA{{213, 94, 0, 255}, {0, 158, 115, 255}, {0, 114, 178, 255}, {110, 110, 110, 255}}

func (r *renderer) plotDelay() error {
	return plotTimes("delay.svg", "Andrew, one client", "Added round trip (ms)", compared, slices.Concat([]int{0}, shortTrips, longTrips),
		func(protocol string, ms int) bench.Result { return r.andrew(protocol, ms, false) })
}

func (r *renderer) plotClients() error {
	return plotTimes("clients.svg", "Andrew, no added round trip", "Clients", slices.Concat(compared, []string{bench.Local}), clientCounts,
		func(protocol string, clients int) bench.Result {
			return r.find("andrew", bench.Setup{Protocol: protocol, Clients: clients})
		})
}

func plotTimes(file, title, xLabel string, protocols []string, xs []int, run func(protocol string, x int) bench.Result) error {
	p := plot.New()
	p.Title.Text, p.X.Label.Text, p.Y.Label.Text = title, xLabel, "Total time (s)"
	p.Legend.Top, p.Legend.Left, p.Legend.XOffs = true, true, vg.Points(10)
	for i, protocol := range protocols {
		var points plotter.XYs
		for _, x := range xs {
			points = append(points, plotter.XY{X: float64(x), Y: run(protocol, x).Seconds})
		}
		line, marks, err := plotter.NewLinePoints(points)
		if err != nil {
			return err
		}
		line.Color, line.Width, marks.Color, marks.Shape = colors[i], vg.Points(1.5), colors[i], plotutil.Shape(i)
		p.Add(line, marks)
		p.Legend.Add(protocol, line, marks)
	}
	var ticks plot.ConstantTicks
	for _, x := range xs {
		ticks = append(ticks, plot.Tick{Value: float64(x), Label: strconv.Itoa(x)})
	}
	p.X.Tick.Marker, p.Y.Min = ticks, 0
	return p.Save(16*vg.Centimeter, 9*vg.Centimeter, filepath.Join(figuresDir, file))
}
