package main

import (
	"strings"
	"testing"
)

func TestSecondRunFindsTheFirstRunsKeys(t *testing.T) {
	const reads = `get "user/alice": "Lyon"
get "user/carol": absent
scan "user/alice": "Lyon"
scan "user/bob": "Oslo"
`
	dir := t.TempDir()
	for _, c := range []struct {
		args []string
		want string
	}{{nil, "true"}, {[]string{dir}, "true"}, {[]string{dir}, "false"}} {
		var out strings.Builder
		if err := run(c.args, &out); err != nil || out.String() != "bob is new: "+c.want+"\n"+reads {
			t.Errorf("embed %v: %v\n%s", c.args, err, &out)
		}
	}
}
