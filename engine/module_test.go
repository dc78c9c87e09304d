package engine_test

import (
	"os"
	"os/exec"
	"path/filepath"
	"slices"
	"strings"
	"testing"
)

const modulePath = "github.com/tamisdb/tamis"

// goTool runs the go command without cgo, a workspace or the network.
func goTool(t *testing.T, dir string, env []string, args ...string) string {
	t.Helper()
	if _, err := exec.LookPath("go"); err != nil {
		t.Skip("the go command is not installed")
	}
	var stderr strings.Builder
	cmd := exec.CommandContext(t.Context(), "go", args...)
	cmd.Dir, cmd.Stderr = dir, &stderr
	cmd.Env = append(cmd.Environ(), "CGO_ENABLED=0", "GOWORK=off", "GOFLAGS=", "GOPROXY=off", "GONOPROXY=none")
	cmd.Env = append(cmd.Env, env...)
	out, err := cmd.Output()
	if err != nil {
		t.Fatalf("go %s: %v\n%s", strings.Join(args, " "), err, &stderr)
	}
	return string(out)
}

func TestEngineLinksOnlySmallLibraries(t *testing.T) {
	allowed := []string{
		modulePath, "github.com/FastFilter/xorfilter", "github.com/cespare/xxhash/v2",
		"github.com/dchest/siphash", "github.com/golang/snappy", "golang.org/x/sys",
	}
	for _, system := range []string{"linux", "darwin", "windows"} {
		// Cgo is on, so that files which need it cannot hide their imports.
		env := []string{"GOOS=" + system, "GOARCH=amd64", "CGO_ENABLED=1"}
		linked := strings.Fields(goTool(t, ".", env, "list", "-deps", "-f", "{{with .Module}}{{.Path}}{{end}}", "."))
		slices.Sort(linked)
		if !slices.Contains(linked, modulePath) {
			t.Fatalf("go list gave %q", linked)
		}
		for _, module := range slices.Compact(linked) {
			if !slices.Contains(allowed, module) {
				t.Errorf("on %s, engine links %s", system, module)
			}
		}
	}
}

func TestSeparateModuleBuildsAndRunsWithoutCgo(t *testing.T) {
	if testing.Short() {
		t.Skip("compiles a program")
	}
	root, err := filepath.Abs("..")
	if err != nil {
		t.Fatal(err)
	}
	dir := t.TempDir()
	// It starts from our requirements and checksums, because working them out
	// afresh needs files that the module cache may lack.
	for _, name := range []string{"go.mod", "go.sum", "examples/embed/main.go"} {
		data, err := os.ReadFile(filepath.Join(root, name))
		if err == nil {
			err = os.WriteFile(filepath.Join(dir, filepath.Base(name)), data, 0o666)
		}
		if err != nil {
			t.Fatal(err)
		}
	}
	goTool(t, dir, nil, "mod", "edit", "-module=example.com/app", "-require="+modulePath+"@v0.0.0", "-replace="+modulePath+"="+root)
	for _, want := range []string{"bob is new: true", "bob is new: false"} {
		if got := goTool(t, dir, nil, "run", ".", "store"); !strings.HasPrefix(got, want) {
			t.Errorf("got %q, want it to start with %q", got, want)
		}
	}
}
