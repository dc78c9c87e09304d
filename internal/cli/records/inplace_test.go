package records

import (
	"encoding/hex"
	"encoding/json"
	"math/rand/v2"
	"slices"
	"strings"
	"testing"
)

func TestLongFieldsDecodeLikeShortOnes(t *testing.T) {
	for _, repeats := range []int{1, inPlaceBytes / 8} {
		value := strings.Repeat("a \"b\",\n<é", repeats)
		inJSON, _ := json.Marshal(value)
		inHex := hex.EncodeToString([]byte(value))
		for name, text := range map[string]string{
			"a.csv":   "value,key\n\"" + strings.ReplaceAll(value, `"`, `""`) + "\",k\n",
			"a.jsonl": `{"value":` + string(inJSON) + `,"key":"k"}`,
			"b.jsonl": `{"value_hex":"` + inHex + `","key":"k"}`,
			"a.json":  "[\n {\n  \"value\": " + string(inJSON) + ",\n  \"key\": \"k\"\n }\n]",
			"a.ldb":   "0x6B ==> 0x" + inHex + "\n",
		} {
			if got, err := readAll(strings.NewReader(text), name, Options{}, false); err != nil || !slices.Equal(got, []string{"k=" + value}) {
				t.Errorf("%s of %d bytes: %.80q, %v", name, len(text), got, err)
			}
		}
	}
}

func TestJSONEscapesDecodeAsInTheStandardLibrary(t *testing.T) {
	pieces := []string{"a", "é", "u", `\"`, `\\`, `\/`, `\b`, `\f`, `\n`, `\r`, `\t`, `\u0000`, `\u00E9`, `\u20ac`, `\ud83d`, `\uDE00`, `\ud83d\ude00`}
	rng := rand.New(rand.NewPCG(1, 2))
	for range 5000 {
		quoted := `"`
		for range rng.IntN(6) {
			quoted += pieces[rng.IntN(len(pieces))]
		}
		quoted += `"`
		var want string
		if err := json.Unmarshal([]byte(quoted), &want); err != nil {
			t.Fatal(err)
		}
		got, err := unquoteJSON(new([]byte), []byte(quoted))
		if halfPair := strings.Contains(want, "\ufffd"); halfPair != (err != nil) || err == nil && string(got) != want {
			t.Fatalf("%s is %q, %v; want %q", quoted, got, err, want)
		}
	}
}
