package records

import (
	"errors"
	"io"
	"regexp"
	"runtime"
	"slices"
	"strings"
	"testing"

	"github.com/spf13/pflag"
)

// An outcome is all that a user gets from reading a file.
type outcome struct {
	keys     []string
	said     string // the notes, then any error
	firstKey string
}

// readWith reads the keys of a file under flags that are written as in a shell.
func readWith(t *testing.T, name, text, flags string) (o outcome) {
	t.Helper()
	var opts Options
	set := pflag.NewFlagSet("", pflag.ContinueOnError)
	opts.AddFlags(set)
	if err := set.Parse(strings.Fields(strings.ReplaceAll(flags, "'", ""))); err != nil {
		t.Fatal(err)
	}
	r, err := NewReader(strings.NewReader(text), name, opts)
	if err != nil {
		return outcome{said: err.Error()}
	}
	defer r.Close()
	for err == nil {
		var rec Record
		if rec, err = r.Next(); err == nil {
			o.keys = append(o.keys, string(rec.Key))
		}
	}
	o.said, o.firstKey = strings.Join(r.Notes(), "\n"), r.FirstKey()
	if !errors.Is(err, io.EOF) {
		o.said += err.Error()
	}
	return o
}

var (
	digestA = strings.Repeat("0a", 32)
	digestB = strings.Repeat("b1", 32)
)

const hostsFile = "# Blocked, by \"us\n\n127.0.0.1\tlocalhost\n::1  ip6-host alias\n  # spam\n0.0.0.0 x1.test # old\n"

func TestFollowingTheAdviceGivesTheKeysMeant(t *testing.T) {
	advice := regexp.MustCompile(`(--(?:';'|[^;,])*?) (?:takes keys such as|leaves out the comments)`)
	for _, c := range []struct {
		name, text string
		want       []string
	}{
		{"hosts", hostsFile, []string{"localhost", "ip6-host", "alias", "x1.test"}},
		{"hosts", "0.0.0.0\ta.test\r\n0.0.0.0\tb.test\r\n", []string{"a.test", "b.test"}},
		{"sums", digestA + "  a, b.txt\n" + digestB + " *c,d.bin\n", []string{digestA, digestB}},
		{"CHECKSUM", "# a: 5 bytes\nSHA256 (a b.iso) = " + digestA + "\nSHA256 (c.iso) = " + digestB + "\n", []string{digestA, digestB}},
		{"dgst", "SHA2-256(a.iso)= " + digestA + "\n", []string{digestA}},
		{"rules", "deny a.test\ndeny b.test\n", []string{"a.test", "b.test"}},
		{"seen.txt", digestA + ":12\r\n" + digestB + ":3\r\n", []string{digestA, digestB}},
		{"uniq.txt", "     12 fig\n      3 plum\n", []string{"fig", "plum"}},
		{"drop.txt", "; networks\n10.0.0.0/8 ; N1\n10.1.0.0/16 ; N2\n", []string{"10.0.0.0/8", "10.1.0.0/16"}},
		{"urls.txt", "# bad\nhttp://a.test/#top\nhttp://b.test/ # new\n", []string{"http://a.test/#top", "http://b.test/"}},
		{"suffixes.dat", "// ac\nac\ncom.ac\n", []string{"ac", "com.ac"}},
		{"top.csv", "1,a.test\n2,b.test\n3,c.test\n", []string{"a.test", "b.test", "c.test"}},
		{"top.txt", "1,a.test\n2,b.test\n3,c.test\n", []string{"a.test", "b.test", "c.test"}},
		{"stock.csv", "fig,5\nplum,6\n", []string{"fig", "plum"}},
	} {
		first := readWith(t, c.name, c.text, "")
		flags := advice.FindStringSubmatch(first.said)
		if flags == nil {
			t.Errorf("%q: no advice in %q", c.text, first.said)
		} else if got := readWith(t, c.name, c.text, flags[1]); !slices.Equal(got.keys, c.want) {
			t.Errorf("%q with %s: %q, want %q; %s", c.text, flags[1], got.keys, c.want, got.said)
		}
	}
}

func TestListWithColumnsIsStillReadAsWholeLines(t *testing.T) {
	got := readWith(t, "a.txt", "# a\nb 1\nc 2\n", "")
	if !slices.Equal(got.keys, []string{"# a", "b 1", "c 2"}) || !strings.Contains(got.said, `such as "# a"`) {
		t.Errorf("%+v", got)
	}
}

func TestPlainFilesGetNoNote(t *testing.T) {
	for _, c := range []struct{ text, flags string }{
		{"fig\nblood orange\nplum\n", ""},
		{"http://a.test:80/\nhttps://b.test/#x\n", ""},
		{"2001:db8::1\n::ffff:10.0.0.1\nfe80::/10\n", ""},
		{"00:1b:44:11:3a:b7\n", ""},
		{"#fff\n#000\n", ""},
		{"[section]\nkey\n", ""},
		{"total\nsummer\n", ""},
		{"a 1\nb 2\n", "--format lines"},
		{"# a, b\nfig # c\n", "--comment #"},
		{"0x61 ==> 0x62\nKeys in range: 1", ""},
		{hostsFile, "--delimiter blanks --comment # --key 2-"},
		{digestA + "  a b\n" + digestB + "  c\n", "--delimiter blanks --key 1"},
	} {
		if got := readWith(t, "a.txt", c.text, c.flags); got.said != "" || len(got.keys) == 0 {
			t.Errorf("%q: %+v", c.text, got)
		}
	}
}

func TestPublishedTablesLoseNoRow(t *testing.T) {
	const feed = "####\n# Feed, by \"us\n#\n# id,url\n\"1\",\"u/a\"\n\"2\",\"u/b\"\n# 2 entries\n"
	for _, c := range []struct {
		text string
		opts Options
		want []string
	}{
		{feed, Options{Key: "id", Value: "url"}, []string{"1=u/a", "2=u/b"}},
		{feed, Options{Key: "url"}, []string{"u/a=", "u/b="}},
		{feed, Options{Key: "2"}, []string{"u/a=", "u/b="}},
		{feed, Options{Key: "2", Header: true, Comment: "#"}, []string{"u/a=", "u/b="}},
		{feed, Options{Key: "id", Comment: "#"}, []string{"1=", "2="}},
		{strings.Repeat("# notice\r\n", 2*sampleRows) + "#id;n\r\na;1\r\n", Options{Key: "id"}, []string{"a="}},
		{"Report\n\n# Feed\n# id,url\n1,a\n# 1 entry\n", Options{Key: "id"}, []string{"1="}},
		{"\"url\",\"# id\"\n\"a\",\"1\"\n", Options{Key: "id"}, []string{"1="}},
		{`"id","n"` + "\n" + `"a","1",""` + "\n" + `"b","2",""`, Options{Key: "1", Value: "2", Header: true}, []string{"a=1", "b=2"}},
		{"# id,url\n# 0 entries\n", Options{Key: "id"}, nil},
		{"# id,n\nid,n\na,1\n", Options{Key: "id"}, []string{"a="}},
		{"# from,today\nid,n\n5,1\n", Options{Key: "1", Header: true}, []string{"5="}},
		{"# of items,name\n5,a\n", Options{Key: "# of items", Value: "name"}, []string{"5=a"}},
		{"#,name\n5,a\n", Options{Key: "#", Value: "name"}, []string{"5=a"}},
		{"#colour,name\n#fff,white\n", Options{Key: "colour"}, []string{"#fff="}},
		{"#fff\n#000\n", Options{NoHeader: true}, []string{"#fff=", "#000="}},
		{"id,n\n#1,a\n# b\n", Options{Key: "id"}, []string{"#1=", "!3"}},
		{"id,n\n# \"a\n\"#1\",\"b\n#c\"\n", Options{Key: "id", Value: "n", Comment: "#"}, []string{"#1=b\n#c"}},

		{"id,mail\n1,a,\n2,b,\n", Options{Key: "1", Value: "2", Header: true}, []string{"1=a", "2=b"}},
		{"fruit,colour\nfig,red,,\nplum,blue,,\n", Options{Key: "1", Value: "2", Header: true}, []string{"fig=red", "plum=blue"}},
		{"id,mail\n1,a,\n2,b,\n", Options{Key: "1", Value: "2"}, []string{"1=a", "2=b"}},
		{"a,1,\nb,2,\n", Options{NoHeader: true}, []string{"a=1", "b=2"}},
		{"1,a\n2,b\n3,c\n", Options{Key: "2"}, []string{"a=", "b=", "c="}},
		{digestA + ":1\n" + digestB + ":2\n", Options{Key: "1", Delimiter: ":"}, []string{digestA + "=", digestB + "="}},

		{"a  1 x\n\tb\t\"2\nc\n", Options{Delimiter: "blanks", Key: "1", Value: "2"}, []string{"a=1", "b=\"2", "!3"}},
		{"a  b  c.txt # d\n", Options{Delimiter: "blanks", Key: "1", Value: "2-", Comment: "#"}, []string{"a=b  c.txt"}},
		{"::1 a b\n::2 c\n", Options{Delimiter: "blanks", Key: "2-", Value: "1"}, []string{"a=::1", "b=::1", "c=::2"}},
		{" PID  CMD\n  12  sh\n", Options{Delimiter: "blanks", Key: "cmd", Value: "pid"}, []string{"sh=12"}},
		{"# ip host\n::1 a\n", Options{Delimiter: "blanks", Key: "host", Comment: "#"}, []string{"a="}},
		{"n,2-\n1,a\n", Options{Key: "2-"}, []string{"a="}},
	} {
		wantRows(t, "a.csv", c.text, c.opts, c.want...)
	}
}

func TestDoubtfulFilesAreNotedOrRefused(t *testing.T) {
	for _, c := range []struct{ name, text, flags, want string }{
		{"a.csv", "fruit,qty\nfig,5\nTotal,5\n\n", "--key fruit", `line 3, looks like totals, and is read as the key "Total"`},
		{"a.csv", "fruit,qty\nfig,5\n\"Grand total:\",5\n", "--key qty", `looks like totals, and is read as the key "5"`},
		{"a.csv", "1,a.test\n2,b.test\n", "--no-header", `--key 2 takes keys such as "a.test"`},
		{"a.csv", "id,n\n1,a\n# end\n", "--key id", "use --comment '#'"},
		{"a.csv", "# id,n\n1,a\n#2,b\n", "--key id", "line 3 starts with # but could be a row"},
		{"a.csv", "fruit,colour\nfig,red,big\nplum,blue,small\n", "--key 1 --header", "cannot tell whether the header is this row"},
		{"a.csv", "id\n1,5\n2,6\n", "--key 1 --header", "cannot tell whether the header is this row"},
		{"sums", digestA + "  a\n" + digestB + "  b\n", "--key 1 --no-header", "--delimiter blanks --key 1 takes"},
		{"hosts", "::1 a\n::2 b\n", "--key 2", "--delimiter blanks --key 2- takes"},
		{"hosts", hostsFile, "--delimiter blanks --comment # --key 2", "as on line 4, go on after the key; --key 2-"},
		{"a.ldb", "0x61 ==> 0x0102\n0x62 ==> 0x01", "", "has no line end, so the dump may be cut short; if the line is whole, use --accept-last-line"},
		{"a.ldb", "0x61 ==> 0x0102\n", "", "lacks its closing count"},
		{"a.json", `[{"key":1},{"key":2}`, "", "cut short"},
		{"a.json", `[{"key":1},{"key":"a`, "", "cut short"},
		{"a.json", "[1,\n23", "", "ends on line 2 before its closing bracket"},
		{"a.json", "[{\"key\":1}\n{\"key\":2}]", "", "line 2 is not JSON"},
		{"a.json", "[{\"key\":\"a},\n{\"key\":2}]", "", "line 1 ends inside a JSON string"},
		{"a.json", "[\"a\",1]\n[\"b\",2]\n", "", "line 2 goes on after the array"},
		{"a.json", "{\n\"rows\": [{\"key\":1}]}", "", `jq '."rows"'`},
	} {
		if got := readWith(t, c.name, c.text, c.flags); !strings.Contains(got.said, c.want) {
			t.Errorf("%q: said %q, want %s", c.text, got.said, c.want)
		}
	}
	wantRows(t, "a.ldb", "0x61 ==> 0x62\n0x63 ==> 0x64", Options{}, "a=b", "!2")
	wantRows(t, "a.ldb", "0x61 ==> 0x62\n0x63 ==> 0x64", Options{AcceptLastLine: true}, "a=b", "c=d")
}

func TestJSONIsReadHoweverItIsLaidOut(t *testing.T) {
	for _, text := range []string{
		`[{"key":"a]","value":[1,"}"]},{"key":2}]`,
		"[\r\n  {\r\n    \"key\": \"a]\",\r\n    \"value\": [\r\n 1,\r\n \"}\"]\r\n  },\r\n  {\"key\": 2}\r\n]\r\n",
		"{\n \"key\": \"a]\",\n \"value\": [1, \"}\"]\n}\n{\n \"key\": 2\n}\n",
		`[{"key":"a]","value":[1,"}"]}] [] [{"key":2},]`,
	} {
		wantRows(t, "a.json", text, Options{}, `a]=[1,"}"]`, "2=")
		wantRows(t, "-", text, Options{}, `a]=[1,"}"]`, "2=")
	}
	wantRows(t, "-", `["a\"", 12,"é"]`, Options{}, `a"=`, "12=", "é=")
	wantRows(t, "-", "[\"a\",1]\n[\"b\",2]\n", Options{}, `["a",1]=`, `["b",2]=`)
	wantRows(t, "a.json", "[]", Options{})
	wantRows(t, "a.json", "[{\n\"id\": 1\n}]", Options{Key: "id", WholeRow: true}, `1={"id":1}`)
	long := strings.Repeat("k", 1<<19)
	wantRows(t, "a.json", "[null,\r\nnil,\n{\"key\":\""+long+"\"},\n\""+long+"\",\n{\"key\":1}]", Options{}, "!1", "!2", "!3", "!4", "1=")
}

func TestJSONArrayIsNeverHeldWhole(t *testing.T) {
	const elements = 1 << 16
	text := "[" + strings.Repeat(`{"key":"k","value":"`+strings.Repeat("v", 100)+`"},`, elements)
	var before, after runtime.MemStats
	runtime.ReadMemStats(&before)
	r, err := NewReader(strings.NewReader(text), "a.json", Options{})
	n := -1
	for ; err == nil; n++ {
		_, err = r.Next()
	}
	runtime.ReadMemStats(&after)
	if allocated := after.TotalAlloc - before.TotalAlloc; n != elements || allocated > uint64(len(text)/4) {
		t.Errorf("%d rows and %d bytes allocated, then %v", n, allocated, err)
	}
}

func TestFirstKeyNamesItsPlace(t *testing.T) {
	for _, c := range []struct{ name, text, flags, want string }{
		{"a.txt", "\nfig\nplum\n", "", `a.txt: the first key is "fig", from the whole of line 2`},
		{"a.txt", "00FF\n", "--hex", `a.txt: the first key is "00ff", from the whole of line 1`},
		{"a.csv", "n,ID\n1,x\n", "--key id", `a.csv: the first key is "x", from column 2 ("ID") of line 2`},
		{"a.csv", "1,x\n", "--key 2 --no-header", `a.csv: the first key is "x", from column 2 of line 1`},
		{"a.json", "[\n{\"id\":7}]", "--key id", `a.json: the first key is "7", from the member "id" of line 2`},
		{"a.txt", "", "", ""},
	} {
		if got := readWith(t, c.name, c.text, c.flags).firstKey; got != c.want {
			t.Errorf("got %s, want %s", got, c.want)
		}
	}
}

func TestNotesCannotDriveATerminal(t *testing.T) {
	got := readWith(t, "a\x1b[2J\n.txt", " b\x1b[2J 1\n", "")
	if text := got.said + got.firstKey; strings.Contains(text, "\x1b") || strings.Count(text, `a\x1b[2J\n.txt: `) != 3 {
		t.Errorf("%q", text)
	}
}

func TestAdviceReachesAHeaderInAComment(t *testing.T) {
	for _, text := range []string{"// id,url\n1,a.test\n2,b.test\n", "Feed\nof today\n// id,url\n1,a.test\n2,b.test\n"} {
		said := readWith(t, "feed.csv", text, "--key id").said
		_, flags, found := strings.Cut(said, ", use ")
		if got := readWith(t, "feed.csv", text, "--key id "+flags); !found || !slices.Equal(got.keys, []string{"1", "2"}) {
			t.Errorf("%q: %s; then %q, %s", text, said, got.keys, got.said)
		}
	}
}
