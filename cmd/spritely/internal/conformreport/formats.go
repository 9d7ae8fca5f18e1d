package conformreport

import (
	"encoding/hex"
	"encoding/json"
	"encoding/xml"
	"io"
	"strconv"

	"github.com/spritely-nfs/spritely/cmd/spritely/internal/pcapout"
	"github.com/spritely-nfs/spritely/conformance"
	"github.com/spritely-nfs/spritely/sunrpc"
)

type jsonResult struct {
	ID        string              `json:"id"`
	Result    conformance.Outcome `json:"result,omitempty"`
	Transport string              `json:"transport,omitempty"`
	Level     conformance.Level   `json:"level"`
	Source    string              `json:"source"`
	Title     string              `json:"title"`
	Slow      bool                `json:"slow,omitempty"`
	Seconds   float64             `json:"seconds,omitempty"`
	Reason    string              `json:"reason,omitempty"`
	Mismatch  *jsonMismatch       `json:"mismatch,omitempty"`
}

type jsonMismatch struct {
	Field    string `json:"field"`
	Offset   int    `json:"offset"`
	Expected string `json:"expected"`
	Got      string `json:"got"`
	Sent     string `json:"sent"`
	Received string `json:"received"`
}

// JSON writes a result as one line.
func JSON(w io.Writer, r conformance.Result) error {
	line := jsonResult{r.ID, r.Outcome, r.Transport, r.Level, r.Source, r.Title, r.Slow, r.Duration.Seconds(), printable(r.Reason), nil}
	if m := r.Mismatch; m != nil {
		line.Mismatch = &jsonMismatch{
			printable(m.Field), m.Offset, printable(m.Expected), printable(m.Got), hex.EncodeToString(m.Sent), hex.EncodeToString(m.Received),
		}
	}
	return json.NewEncoder(w).Encode(line)
}

type junitSuite struct {
	Name     string      `xml:"name,attr"`
	Tests    int         `xml:"tests,attr"`
	Failures int         `xml:"failures,attr"`
	Errors   int         `xml:"errors,attr"`
	Skipped  int         `xml:"skipped,attr"`
	Cases    []junitCase `xml:"testcase"`
}

type junitCase struct {
	Class   string     `xml:"classname,attr"`
	Name    string     `xml:"name,attr"`
	Time    string     `xml:"time,attr,omitempty"`
	Failure *junitNote `xml:"failure"`
	Error   *junitNote `xml:"error"`
	Skipped *junitNote `xml:"skipped"`
}

type junitNote struct {
	Message string `xml:"message,attr"`
	Text    string `xml:",chardata"`
}

// JUnit writes the results as JUnit XML. A run that ended with runErr gets one more
// case, so that it cannot be taken for a success.
func JUnit(w io.Writer, results []conformance.Result, runErr error) error {
	suite := junitSuite{Name: "spritely conform"}
	for _, r := range results {
		c := junitCase{Class: group(r.ID), Name: r.ID + "/" + r.Transport, Time: strconv.FormatFloat(r.Duration.Seconds(), 'f', 3, 64)}
		if r.Outcome == conformance.Fail {
			c.Failure = &junitNote{printable(r.Reason), Failure(r)}
			suite.Failures++
		}
		if r.Outcome == conformance.Skip {
			c.Skipped = &junitNote{Message: printable(r.Reason)}
			suite.Skipped++
		}
		suite.Cases = append(suite.Cases, c)
	}
	if runErr != nil {
		suite.Cases = append(suite.Cases, junitCase{Class: "run", Name: "run", Error: &junitNote{Message: printable(runErr.Error())}})
		suite.Errors++
	}
	suite.Tests = len(suite.Cases)
	document, err := xml.MarshalIndent(struct {
		XMLName xml.Name   `xml:"testsuites"`
		Suite   junitSuite `xml:"testsuite"`
	}{Suite: suite}, "", "  ")
	if err == nil {
		_, err = io.WriteString(w, xml.Header+string(document)+"\n")
	}
	return err
}

// Packets adds what a failed check exchanged to a capture.
func Packets(w *pcapout.Writer, r conformance.Result) error {
	for _, m := range r.Messages {
		if err := w.Write(pcapout.Message{Transport: m.Transport, Src: m.Source, Dst: m.Destination, Time: m.Time, Data: m.Data}); err != nil {
			return err
		}
	}
	for _, m := range r.Messages { // a later check may get the same port
		if m.Transport == sunrpc.TCP {
			if err := w.Disconnect(m.Source, m.Destination, r.Messages[len(r.Messages)-1].Time); err != nil {
				return err
			}
		}
	}
	return w.Flush()
}
