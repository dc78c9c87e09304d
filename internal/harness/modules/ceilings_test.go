package modules

import (
	"cmp"
	"encoding/json"
	"go/version"
	"os"
	"os/exec"
	"slices"
	"strconv"
	"strings"
	"testing"
)

const ceilingsFile = "testdata/ceilings.txt"

type requirement struct{ Path, Version string }

type goMod struct {
	Go, Toolchain string
	Require       []requirement
}

func TestNoRequirementRisesPastItsCeiling(t *testing.T) {
	// Reading the file here lets go test see that a cached result is out of date.
	if _, err := os.ReadFile("../../../go.mod"); err != nil {
		t.Fatal(err)
	}
	out, err := exec.CommandContext(t.Context(), "go", "mod", "edit", "-json").Output()
	if err != nil {
		t.Fatal("go mod edit -json:", err)
	}
	var mod goMod
	if err := json.Unmarshal(out, &mod); err != nil {
		t.Fatal(err)
	}
	if len(mod.Require) == 0 {
		t.Fatal("found no requirement in go.mod")
	}
	for _, fault := range faults(mod, readCeilings(t)) {
		t.Errorf("go.mod: %s; take an older version, or see %s", fault, ceilingsFile)
	}
}

func TestEveryKindOfRiseIsCaught(t *testing.T) {
	ceilings := map[string]string{"go": "1.25.0", "tag": "v1.9.0", "commit": "v0.4.2-0.20260120015552-4e5a4d9df65a"}
	requires := func(path, v string) goMod { return goMod{Go: "1.25.0", Require: []requirement{{path, v}}} }
	for _, c := range []struct {
		mod  goMod
		want int
	}{
		{goMod{Go: "1.24.0"}, 0},
		{goMod{Go: "1.25.1"}, 1},
		{goMod{Go: "1.25.0", Toolchain: "go1.26.0"}, 1},
		{requires("tag", "v1.9.0"), 0},
		{requires("tag", "v1.9.0-rc.1"), 0},
		{requires("tag", "v1.10.0"), 1},
		{requires("tag", "v2.0.0+incompatible"), 1},
		{requires("commit", "v0.4.1"), 0},
		{requires("commit", "v0.4.2-0.20260121000000-000000000000"), 1},
		{requires("commit", "v0.4.2"), 1},
		{requires("new", "v0.0.1"), 1},
	} {
		if got := faults(c.mod, ceilings); len(got) != c.want {
			t.Errorf("%+v: got %q, want %d faults", c.mod, got, c.want)
		}
	}
}

func faults(mod goMod, ceilings map[string]string) (found []string) {
	if version.Compare("go"+mod.Go, "go"+ceilings["go"]) > 0 {
		found = append(found, "go "+mod.Go+" is past "+ceilings["go"])
	}
	if mod.Toolchain != "" {
		found = append(found, "it asks for the toolchain "+mod.Toolchain)
	}
	for _, r := range mod.Require {
		if ceiling, ok := ceilings[r.Path]; !ok {
			found = append(found, r.Path+" "+r.Version+" has no ceiling")
		} else if compareVersions(r.Version, ceiling) > 0 {
			found = append(found, r.Path+" "+r.Version+" is past "+ceiling)
		}
	}
	return found
}

// compareVersions orders tags and pseudo-versions. The library that does so,
// golang.org/x/mod, would be one more requirement.
func compareVersions(a, b string) int {
	split := func(v string) (numbers []int, prerelease string) {
		v, prerelease, _ = strings.Cut(strings.TrimSuffix(v[1:], "+incompatible"), "-")
		for field := range strings.SplitSeq(v, ".") {
			n, _ := strconv.Atoi(field)
			numbers = append(numbers, n)
		}
		return numbers, cmp.Or(prerelease, "~") // a release sorts after its prereleases
	}
	numbersA, preA := split(a)
	numbersB, preB := split(b)
	return cmp.Or(slices.Compare(numbersA, numbersB), cmp.Compare(preA, preB))
}

func readCeilings(t *testing.T) map[string]string {
	text, err := os.ReadFile(ceilingsFile)
	if err != nil {
		t.Fatal(err)
	}
	ceilings := map[string]string{}
	for line := range strings.Lines(string(text)) {
		line, _, _ = strings.Cut(line, "#")
		if fields := strings.Fields(line); len(fields) == 2 {
			ceilings[fields[0]] = fields[1]
		} else if len(fields) != 0 {
			t.Fatalf("%s: %q is not a module and a version", ceilingsFile, line)
		}
	}
	return ceilings
}
