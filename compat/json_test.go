//go:build compat

package compat

import (
	"encoding/json"
	"fmt"
	"io/fs"
	"maps"
	"os"
	"path/filepath"
	"regexp"
	"slices"
	"strings"
	"testing"
)

// fields lists the fields in each sample, such as "df: .size float64".
func fields(t *testing.T, samples map[string]string) []string {
	t.Helper()
	found := map[string]bool{}
	var walk func(path string, value any)
	walk = func(path string, value any) {
		found[path+" present"] = true
		switch value := value.(type) {
		case nil: // it may gain a value
		case map[string]any:
			found[path+" object"] = true
			for key, member := range value {
				if strings.HasSuffix(path, ".calls") { // which calls a benchmark makes is a result
					key = "*"
				}
				walk(path+"."+key, member)
			}
		case []any:
			found[path+" array"] = true
			for _, element := range value {
				walk(path+"[]", element)
			}
		default:
			found[fmt.Sprintf("%s %T", path, value)] = true
		}
	}
	for name, sample := range samples {
		for decoder := json.NewDecoder(strings.NewReader(sample)); decoder.More(); {
			var value any
			if err := decoder.Decode(&value); err != nil {
				t.Fatalf("%s: %v in:\n%s", name, err, sample)
			}
			walk(name+": ", value)
		}
	}
	return slices.Sorted(maps.Keys(found))
}

// jsonName matches a struct tag, or a key that the decoder writes by hand.
var jsonName = regexp.MustCompile(`(?:json:|append(?:Int|Text|Key)\(b, )"(\w[^",]*)`)

// checkCoverage requires the samples to show each command that has --json, and
// each name in the released source, so that no optional field goes unguarded.
func checkCoverage(t *testing.T, sampled []string) error {
	t.Helper()
	var want []string
	for _, line := range released.surface(t, nil) {
		if command, ok := strings.CutSuffix(line, " --json"); ok {
			want = append(want, strings.TrimPrefix(command, "spritely ")+": ")
		}
	}
	must(t, fs.WalkDir(os.DirFS(released.source), ".", func(path string, _ fs.DirEntry, err error) error {
		if path == "internal/bench/papers" || path == "internal/bench/decode" { // not in the binary
			return fs.SkipDir
		}
		if strings.HasSuffix(path, ".go") && !strings.HasSuffix(path, "_test.go") {
			for _, match := range jsonName.FindAllStringSubmatch(readFile(t, filepath.Join(released.source, path)), -1) {
				want = append(want, "."+match[1]+" ")
			}
		}
		return err
	}))
	// The bodies of messages have so many names that they would hide a gap.
	all := strings.Join(slices.DeleteFunc(slices.Clone(sampled), func(line string) bool { return strings.Contains(line, ".body.") }), "\n")
	if want = slices.DeleteFunc(want, func(part string) bool { return strings.Contains(all, part) }); len(want) > 0 {
		return fmt.Errorf("no sample shows %q", want)
	}
	return nil
}

func TestJSON(t *testing.T) {
	subjects := newSubjects(t)
	samples := released.sampleJSON(t, subjects)
	want := fields(t, samples)
	must(t, checkCoverage(t, want))
	must(t, noneMissing(want, fields(t, today.sampleJSON(t, subjects))))

	t.Run("Bites", func(t *testing.T) {
		samples["df"] = strings.ReplaceAll(samples["df"], `"free_files"`, `"files_free"`)
		samples["about.json"] = strings.ReplaceAll(samples["about.json"], `"version": 1`, `"version": "1"`)
		samples["decode"] = strings.ReplaceAll(samples["decode"], `"file_id"`, `"fileid"`)
		delete(samples, "ls")
		broken := fields(t, samples)
		wantFailure(t, noneMissing(want, broken), "df: .free_files", "about.json: .version float64", "decode: .body.attr.file_id")
		wantFailure(t, checkCoverage(t, broken), "ls: ", ".free_files")
	})
}
