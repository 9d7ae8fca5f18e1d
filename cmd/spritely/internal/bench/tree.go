package bench

import (
	"fmt"
	"strings"
)

// The shape of the Andrew tree. With main.c and the Makefile it has 70 files in
// 5 directories, and about 200 KB.
const (
	modules       = 20
	headers       = 48
	commonHeaders = 4 // every module includes these,
	otherHeaders  = 8 // and this many of the rest
	constants     = 24
	functions     = 12 // in a module
)

var treeDirs = []string{"include", "lib0", "lib1", "lib2", "lib3"}

// tree is a C project.
type tree struct {
	files  map[string]string // by path
	answer uint32            // what its program prints
}

func constant(header, i int) uint32 { return uint32(header*constants+i+1) * 2654435761 }

func newTree() tree {
	t := tree{files: make(map[string]string), answer: 1}
	for h := range headers {
		t.files[fmt.Sprintf("include/part%02d.h", h)] = headerText(h)
	}
	var objects, declarations, calls string
	for m := range modules {
		name := fmt.Sprintf("%s/module%02d", treeDirs[1+m%(len(treeDirs)-1)], m)
		t.files[name+".c"], t.answer = moduleText(m, t.answer)
		objects += " " + name + ".o"
		declarations += fmt.Sprintf("unsigned module%02d(unsigned);\n", m)
		calls += fmt.Sprintf("\tx = module%02d(x);\n", m)
	}
	t.files["main.c"] = "#include <stdio.h>\n\n" + declarations +
		"\nint main(void)\n{\n\tunsigned x = 1;\n\n" + calls + "\tprintf(\"%u\\n\", x);\n\treturn 0;\n}\n"
	t.files["Makefile"] = "OBJECTS =" + objects + `

program: main.o libparts.a
	cc -o $@ main.o libparts.a

libparts.a: $(OBJECTS)
	ar rcs $@ $(OBJECTS)

.c.o:
	cc -O -Iinclude -c -o $@ $<
`
	return t
}

func headerText(h int) string {
	var b strings.Builder
	fmt.Fprintf(&b, "#ifndef PART%02d_H\n#define PART%02[1]d_H\n\n", h)
	for i := range constants {
		fmt.Fprintf(&b, "/* Step %02d of the mixing schedule of part %02d. */\n#define PART%02[2]d_STEP%02[1]d 0x%08[3]xu\n", i, h, constant(h, i))
	}
	fmt.Fprintf(&b, "\nstruct part%02d {\n\tunsigned slots[8];\n\tstruct part%02[1]d *next;\n};\n\n#endif\n", h)
	return b.String()
}

const functionText = `
/* Stirs x with a step of one part, by way of that part's own record, so that
   the result is wrong unless the compiler has read the right header. */
unsigned module%02[1]d_stir%02[2]d(unsigned x)
{
	struct part%02[3]d record;
	int i;

	memset(&record, 0, sizeof record);
	for (i = 0; i < 8; i++) {
		record.slots[i] = x ^ PART%02[3]d_STEP%02[4]d;
		x = x * 33 + (record.slots[i] >> 3);
	}
	return x;
}
`

// moduleText returns a source file, and what its function makes of x.
func moduleText(m int, x uint32) (string, uint32) {
	var b, calls strings.Builder
	var included []int
	b.WriteString("#include <stdio.h>\n#include <string.h>\n\n")
	for i := range commonHeaders + otherHeaders {
		h := i
		if i >= commonHeaders {
			h = commonHeaders + (m*otherHeaders+i)%(headers-commonHeaders)
		}
		included = append(included, h)
		fmt.Fprintf(&b, "#include \"part%02d.h\"\n", h)
	}
	for f := range functions {
		h, step := included[f%len(included)], (m+f)%constants
		fmt.Fprintf(&b, functionText, m, f, h, step)
		fmt.Fprintf(&calls, "\tx = module%02d_stir%02d(x);\n", m, f)
		for range 8 {
			x = x*33 + (x^constant(h, step))>>3
		}
	}
	fmt.Fprintf(&b, "\nunsigned module%02d(unsigned x)\n{\n%s\treturn x;\n}\n", m, &calls)
	return b.String(), x
}

func (t tree) size() (bytes int) {
	for _, text := range t.files {
		bytes += len(text)
	}
	return bytes
}
